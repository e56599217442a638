/**
 * Stands for "absent" on a target that cannot delete an attribute, and every built-in transport reads it so.
 * Linux does too: it goes by the FSCB when the stats attribute is not 16 bytes long, and by the device table
 * when a layout attribute starts with two zeros. No inode, counter or mark has these 9 bytes.
 */
export const TOMBSTONE: Buffer = Buffer.from("\0\0removed");

/** What a stored value says; undefined if there is none. */
export function liveValue(stored: Buffer | undefined): Buffer | undefined {
  if (!stored?.length) return undefined;
  // Comparing the lengths first saves a native call for nearly every value.
  const isTombstone = stored.length === TOMBSTONE.length && stored.equals(TOMBSTONE);
  return isTombstone ? undefined : stored;
}
