// What the devices hold of a file, measured against the truth. Nothing here asks the product.
import { oidOf, PAGE } from "./layout.js";
import { attributeOf, INODE, pageOf } from "./linux.js";

const BACKUP_INODE = { page: 0x10003, number: 0x101 };
const GENERATION = { page: 0xf0000003, number: 0x103 };
const ZEROS = Buffer.alloc(PAGE);

const canRead = (osd, oid, offset) => osd?.peek(oid)?.badPages.has(BigInt(offset)) === false;

/** Each stripe of the file, with what its pages should hold and what each copy that can be read does hold. */
function stripesOn(layout, osds, ino, content) {
  const oid = oidOf(ino);
  return layout.stripesOf(oid, content.length).map((stripe) => {
    const right = layout.pagesOf(stripe, content);
    return stripe.map((page) => {
      const length = Math.max(
        0,
        Math.min(PAGE, content.length - stripe[page.isParity ? 0 : page.slot].fileOffset),
      );
      const isLike = (a, b) => a.compare(b, 0, length, 0, length) === 0;
      const copies = page.devices
        .filter((device) => canRead(osds[device], oid, page.objectOffset))
        .map((device) => {
          const bytes = pageOf(osds[device], oid, page.objectOffset);
          const isAbsent = osds[device].peek(oid).length < page.objectOffset + length;
          return { device, isRight: isLike(bytes, right[page.slot]), isZero: isLike(bytes, ZEROS), isAbsent };
        });
      return { ...page, length, copies, isZero: isLike(right[page.slot], ZEROS) };
    });
  });
}

// A copy that ends before its mirror does not hold the page, though the rest may happen to be zeros.
const isKnown = ({ isZero, copies }) =>
  isZero ||
  copies.some(({ isRight, isAbsent }) => isRight && (!isAbsent || copies.every((copy) => copy.isAbsent)));

/** Whether a page that was synced is gone, in a stripe whose other pages the crash has left too torn to give it. */
export const needsTornStripe = (layout, osds, { ino, content, firm }) =>
  stripesOn(layout, osds, ino, content).some((stripe) => {
    const unknown = stripe.filter((page) => !isKnown(page));
    const isSynced = ({ isParity, fileOffset }) => !isParity && fileOffset < firm;
    const isGone = ({ copies }) => copies.every(({ isAbsent }) => isAbsent);
    return unknown.length > layout.parity && unknown.some((page) => isSynced(page) && isGone(page));
  });

/** What someone who knew which devices to believe could get: pages that are not zeros, and modes. */
export function recoverable(layout, osds, files) {
  const found = new Set();
  for (const { ino, mode, content, firm } of files) {
    for (const stripe of stripesOn(layout, osds, ino, content)) {
      const isCovered = stripe.filter((page) => !isKnown(page)).length <= layout.parity;
      for (const page of stripe.filter(({ isParity, isZero }) => !isParity && !isZero)) {
        const isPromised = page.fileOffset + page.length <= (firm ?? content.length);
        if (isPromised && (isKnown(page) || isCovered)) found.add(`byte ${page.fileOffset} of inode ${ino}`);
      }
    }
    const modes = osds.flatMap((osd) => [
      attributeOf(osd, oidOf(ino), INODE)?.readUInt16LE(8),
      attributeOf(osd, oidOf(ino), BACKUP_INODE)?.readUInt16LE(16),
    ]);
    if (firm === undefined && modes.includes(mode)) found.add(`the mode of inode ${ino}`);
  }
  return found;
}

const generationOn = (osd) => attributeOf(osd, 0n, GENERATION) ?? Buffer.of();

/** Whether the first device has completed a generation that the second has never heard of. */
export function isBeyond(osd, other) {
  const bytes = generationOn(osd);
  const completed = bytes.subarray(bytes[1] ? 16 : 24).subarray(0, 8);
  return completed.some(Boolean) && !generationOn(other).includes(completed);
}

const anyPair = (osds, test) => osds.some((a) => a && osds.some((b) => b && test(a, b)));
const generationsSplit = (osds) => anyPair(osds, (a, b) => isBeyond(a, b) && isBeyond(b, a));

/**
 * Why no reader could have known that `bytes` are not the file, going by the devices alone. Undefined if one could.
 * `old` are the members that are backups or of the copy, and `ofCopy` the latter.
 */
export function whyUnknowable(layout, osds, { old, ofCopy }, { ino, content }, bytes) {
  const isWrong = ({ isParity, fileOffset }) =>
    !isParity &&
    !bytes.subarray(fileOffset, fileOffset + PAGE).equals(content.subarray(fileOffset, fileOffset + PAGE));
  const stripes = stripesOn(layout, osds, ino, bytes).filter((stripe) => stripe.some(isWrong));
  if (stripes.length === 0)
    return "the bytes are the file's start, and no current inode says that it goes on";
  const reasons = stripes.map((stripe) => {
    const pages = stripe.filter(({ length }) => length > 0);
    const isCurrent = ({ device }) => !osds.some((other) => other && isBeyond(other, osds[device]));
    const needsNoOld =
      pages.filter((page) => page.copies.some(isCurrent)).length >= pages.length - layout.parity;
    const copies = pages.flatMap((page) => (needsNoOld ? page.copies.filter(isCurrent) : page.copies));
    const against = copies.filter(({ isRight }) => !isRight);
    const surplus = copies.length - pages.filter(({ isParity }) => !isParity).length;
    if (against.length === 0 && surplus > 0) return "every mirror and parity agrees on the wrong bytes";
    if (against.length === 0)
      return needsNoOld ? "no mirror or parity is left on members of the latest generation" : undefined;
    if (against.every(({ device }) => old.includes(device)))
      return "only older members speak against the bytes";
    if (copies.some(({ device }) => ofCopy.includes(device)) && !generationsSplit(osds))
      return "a member of the copy has the bytes, and no generation shows the split";
    if (against.length * 2 <= surplus)
      return "so many devices are wrong alike that they outvote the right ones";
    if (against.every(({ isAbsent, device }) => isAbsent || old.includes(device)) && needsNoOld)
      return "only components that end early, and older members, speak against the bytes";
    const hasHole = pages.some(({ isParity, isZero }) => !isParity && isZero);
    return layout.parity > 0 && hasHole
      ? "only parity beside a hole differs, as the driver leaves it"
      : undefined;
  });
  return reasons.includes(undefined) ? undefined : reasons[0];
}

/** Parity does not cover an inode. Why a repair could not know that the file has another size than `bytes`. */
export function whySizeIsUnknowable(osds, { ino, content }, bytes) {
  const sizes = osds
    .flatMap((osd) => attributeOf(osd, oidOf(ino), INODE)?.readBigUInt64LE() ?? [])
    .map(Number);
  if (sizes.includes(content.length)) return undefined;
  const length = Math.max(bytes.length, content.length);
  if (Buffer.concat([bytes], length).equals(Buffer.concat([content], length)))
    return "no device has the current inode, and only zeros at the end differ";
  const isUpToHole = Buffer.concat([bytes], bytes.length + PAGE).equals(
    content.subarray(0, bytes.length + PAGE),
  );
  return isUpToHole && sizes.includes(bytes.length)
    ? "the only inode is old, and the file goes on only after a hole"
    : undefined;
}

/** A file that a crash had half removed has zeros for its lost parts, which an old member may still have. */
export function whyRemnantDiffers({ path, content }, bytes) {
  const isFilledIn =
    bytes.length === content.length && content.every((byte, at) => !byte || byte === bytes[at]);
  return path.startsWith("/lost+found/") && isFilledIn
    ? "a remnant in /lost+found got lost bytes back"
    : undefined;
}
