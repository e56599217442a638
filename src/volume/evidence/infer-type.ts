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
  return dataEnd <= CHUNK_SIZE && target.length > 0 && target.length <= MAX_TARGET && !target.includes(0)
    ? target
    : undefined;
}

export function hasValidInlineTarget(inode: Inode): boolean {
  const length = inlineTarget(inode)?.length;
  return !!length && length <= MAX_INLINE_TARGET && BigInt(length) === inode.size;
}

/** The type that an inode most likely has, where it is missing, or its mode, its data and its name disagree. */
export function inferType(stored: Inode | undefined, namedType: FileType, content: Content): FileType {
  const { ino, dataEnd, head } = content;
  if (ino === ROOT_INO) return FileType.directory;
  const storedType = stored ? typeOfMode(stored.mode) : FileType.unknown;
  // What parity gives back ends at its last byte that is not zero, which in an empty directory is the 30th.
  const isDirectory = startsDirectory(padded(head, CHUNK_SIZE), ino);
  const hasInlineTarget = !!stored && hasValidInlineTarget(stored);
  const fits = (type: FileType) => {
    if (type === FileType.symlink)
      return dataEnd === 0n || !!targetInData(content) || (hasInlineTarget && type === storedType);
    if (type !== FileType.directory) return type !== FileType.unknown && (!isSpecial(type) || dataEnd === 0n);
    return (
      isDirectory ||
      namedType === type ||
      (namedType === FileType.unknown && (dataEnd === 0n || !!decodedOrUndefined(head, readRecords)))
    );
  };
  const nameKnowsBetter =
    namedType !== FileType.unknown &&
    ((namedType === FileType.directory && isDirectory) ||
      (namedType === FileType.symlink && hasInlineTarget && dataEnd === 0n) ||
      // Linux gives every symlink the mode 0777, and none of the special files a size.
      (storedType === FileType.symlink &&
        (((stored?.mode ?? 0) & PERMISSION_BITS) !== 0o777 || stored?.size === 0n)) ||
      (isSpecial(storedType) && stored?.size !== 0n));
  if (fits(storedType) && !(nameKnowsBetter && fits(namedType))) return storedType;
  if (isDirectory) return FileType.directory;
  // Without an inode, only the name speaks for a directory, and salvaging a file as one would destroy it.
  const mayBeFile = namedType === FileType.directory && dataEnd % BigInt(CHUNK_SIZE) !== 0n;
  if (fits(namedType) && !mayBeFile) return namedType;
  return hasInlineTarget && dataEnd === 0n ? FileType.symlink : FileType.file;
}
