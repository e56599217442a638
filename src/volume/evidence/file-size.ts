import { FileType } from "../../format/file-type.js";
import { type Inode, MAX_FILE_SIZE, readInode } from "../../format/inode.js";
import { max } from "../../util/numbers.js";
import { type Components, FOREVER } from "../data/components.js";
import { firstLostByte } from "../data/losses.js";
import { type StoredObject, usableLength } from "../members/objects.js";
import { readBackup, recordedLength, type StoredBackup } from "./backup-inodes.js";
import { ignoreStaleRootChunks, type Measurement, measureData, reachOf } from "./data-end.js";
import { decide } from "./decision.js";
import type { InodeCopy } from "./inode-copies.js";
import { outdatedSizeHolds } from "./outdated-copies.js";
import { LENGTH_RULES } from "./truncation-rules.js";

export interface Sizing extends Measurement {
  /** The inode is a backup or a stale copy, and the data shows that the file has another size by now. */
  hasResized: boolean;
}

/** Linux may have changed the file since the backup inode was written, which only the data can show. */
async function sizeByBackup(components: Components, backup: StoredBackup): Promise<Sizing> {
  const { size } = readInode(backup.inode);
  const columns = [...components.placement.columns.keys()];
  const shorter = columns.filter(
    (column) => (components.lengthOf(column) ?? FOREVER) < (recordedLength(backup, components, column) ?? 0n),
  );
  const findsTruncations = shorter.length > 0 || recordedLength(backup, components, 0) === undefined;
  const measurement = await measureData(components, undefined, FileType.file, { findsTruncations });
  const { dataEnd } = measurement;
  // Data that ends before the size may just end in a hole, unless the backup inode rules that out.
  const endIsNoHole = backup.endsInData || shorter.some((column) => !components.isTruncated(column));
  const isEndLost = firstLostByte({ components, size: max(size, reachOf(components)) }) !== undefined;
  const hasGrown = dataEnd > size;
  const hasShrunk = dataEnd < size && endIsNoHole && !isEndLost;
  return { ...measurement, hasResized: hasGrown || hasShrunk };
}

/** Marks the columns that something shows to have been longer. True if parity has to be asked about others. */
function markKnownTruncations(
  components: Components,
  object: StoredObject,
  inode: Inode,
  size: bigint,
): boolean {
  const { volume, placement } = components;
  const { geometry } = placement;
  const backup = readBackup(volume, object);
  const backedUp = backup && readInode(backup.inode);
  const isSameState =
    backedUp?.size === size && backedUp.mtime === inode.mtime && backedUp.ctime === inode.ctime;
  const fullSize = volume.interruptedMount?.fullSizeOf(object.ino, inode) ?? 0n;
  const verdicts = placement.columns.map((copies, column) => {
    const needed = geometry.componentLength(column, size);
    const onStale = copies
      .filter((device) => geometry.parity === 0 && !volume.outdated.get(device)?.isNamed)
      .map((device) => usableLength(object.outdated?.[device]) ?? 0n);
    const facts = {
      length: components.lengthOf(column) ?? needed,
      byBackupInode: backup && isSameState ? recordedLength(backup, components, column) : undefined,
      byJournal: geometry.componentLength(column, fullSize),
      // A stale mirror that is longer than the size allows dates from before the file was shortened.
      onStaleMirror: onStale.filter((length) => length <= needed).reduce(max, 0n),
    };
    const { verdict } = decide(LENGTH_RULES, facts, undefined);
    if (verdict === "truncated") components.markTruncated(column);
    return verdict;
  });
  return verdicts.includes("ask parity");
}

/** Measures the data against the sizes that these copies of the inode claim, as far as they can be trusted. */
export async function measureAgainst(
  components: Components,
  object: StoredObject,
  copies: readonly InodeCopy[],
  type: FileType,
): Promise<Sizing> {
  const [first] = copies;
  const sizes = copies.map(({ inode }) => inode.size).filter((size) => size <= MAX_FILE_SIZE);
  const claimed = sizes.length > 0 ? sizes.reduce(max) : undefined;
  await ignoreStaleRootChunks(components, claimed ?? 0n);
  const isFromUnreadStaleMember =
    first?.origin === "outdated" && components.lengths[first.device] === undefined;
  const backup = type === FileType.file && first ? readBackup(components.volume, object) : undefined;
  if (backup && first?.origin === "backup") return sizeByBackup(components, backup);
  if (isFromUnreadStaleMember || (first?.origin === "backup" && type === FileType.directory)) {
    // The size may be old, so the data is measured without it.
    const measurement = await measureData(components, undefined, type);
    const sizeHolds =
      type !== FileType.file ||
      (await outdatedSizeHolds(components, object, claimed ?? 0n, measurement.dataEnd));
    return { ...measurement, hasResized: !sizeHolds };
  }
  const isSizedFile = first && claimed !== undefined && type === FileType.file;
  const findsTruncations = !isSizedFile || markKnownTruncations(components, object, first.inode, claimed);
  return { ...(await measureData(components, claimed, type, { findsTruncations })), hasResized: false };
}
