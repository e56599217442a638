import { CHUNK_SIZE, readRecords } from "../../format/directory.js";
import { startsDirectory } from "../../format/directory-salvage.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { FileType, isSpecial, PERMISSION_BITS, typeOfMode } from "../../format/file-type.js";
import { ROOT_INO } from "../../format/ids.js";
import { type Inode, inlineTarget, MAX_INLINE_TARGET, MAX_TARGET } from "../../format/inode.js";
import { padded, withoutTrailingZeros } from "../../util/bytes.js";

/** What the object holds, apart from what the inode says of it. */
export interface Content {
  ino: bigint;
  dataEnd: bigint;
  /** The first chunk of the data, with zeros where it is lost. */
  head: Buffer;
}

/** The target, if the object's data can be one. */
export function targetInData({ dataEnd, head }: Content): Buffer | undefined {
  const target = withoutTrailingZeros(head);
  const isValidTarget = target.length > 0 && target.length <= MAX_TARGET && !target.includes(0);
  return dataEnd <= CHUNK_SIZE && isValidTarget ? target : undefined;
}

export function hasValidInlineTarget(inode: Inode): boolean {
  const length = inlineTarget(inode)?.length;
  return !!length && length <= MAX_INLINE_TARGET && BigInt(length) === inode.size;
}

/** Linux gives every symlink the mode 0777 and a size, and gives no special file a size. */
function isImplausible({ mode, size }: Inode): boolean {
  const type = typeOfMode(mode);
  if (type === FileType.symlink) return (mode & PERMISSION_BITS) !== 0o777 || size === 0n;
  return isSpecial(type) && size !== 0n;
}

/** The most likely type of an object whose inode is missing, or whose mode, data and directory entry disagree. */
export function inferType(stored: Inode | undefined, namedType: FileType, content: Content): FileType {
  const { ino, dataEnd, head } = content;
  if (ino === ROOT_INO) return FileType.directory;
  const storedType = stored ? typeOfMode(stored.mode) : FileType.unknown;
  const isEmpty = dataEnd === 0n;
  // Data rebuilt from parity ends at its last byte that is not zero. In an empty directory that is the 30th.
  const startsAsDirectory = startsDirectory(padded(head, CHUNK_SIZE), ino);
  const hasInlineTarget = !!stored && hasValidInlineTarget(stored);
  const isShortSymlink = hasInlineTarget && isEmpty;

  const fitsData = (type: FileType): boolean => {
    switch (type) {
      case FileType.unknown:
        return false;
      case FileType.symlink:
        return isEmpty || !!targetInData(content) || (hasInlineTarget && storedType === FileType.symlink);
      case FileType.directory:
        if (startsAsDirectory || namedType === FileType.directory) return true;
        return namedType === FileType.unknown && (isEmpty || !!decodedOrUndefined(head, readRecords));
      default:
        return !isSpecial(type) || isEmpty;
    }
  };
  const isNameConfirmed =
    (namedType === FileType.directory && startsAsDirectory) ||
    (namedType === FileType.symlink && isShortSymlink);
  const nameKnowsBetter = isNameConfirmed || (!!stored && isImplausible(stored));

  if (fitsData(storedType) && !(nameKnowsBetter && fitsData(namedType))) return storedType;
  if (startsAsDirectory) return FileType.directory;
  // Without an inode, only the name speaks for a directory, and salvaging a file as one would destroy it.
  const mayBeFile = namedType === FileType.directory && dataEnd % BigInt(CHUNK_SIZE) !== 0n;
  if (fitsData(namedType) && !mayBeFile) return namedType;
  return isShortSymlink ? FileType.symlink : FileType.file;
}
