import { FileType, isSpecial, typeOfMode } from "../../format/file-type.js";
import { type Inode, inlineTarget, inodeStruct, MAX_FILE_SIZE, readInode } from "../../format/inode.js";
import { padded, sameBytes } from "../../util/bytes.js";
import { Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { readBackup, type StoredBackup } from "./backup-inodes.js";
import { type Decision, decide } from "./decision.js";
import { type InodeOrigin, MIRROR_RULES, ORIGIN_RULES } from "./inode-rules.js";

export interface InodeCopy {
  device: number;
  origin: InodeOrigin;
  bytes: Buffer;
  /** As far as the bytes go, and not validated. */
  inode: Inode;
}

export const backupAsCopy = ({ device, inode }: StoredBackup): InodeCopy => ({
  device,
  origin: "backup",
  bytes: inode,
  inode: readInode(inode),
});

/** The inode's primary copies, first the one that the driver reads. If none is valid, `ORIGIN_RULES` choose. */
export function inodeCopies(volume: Volume, object: StoredObject): InodeCopy[] {
  const placement = volume.placement(object.ino);
  const copiesIn = (found: StoredObject["components"], origin: InodeOrigin) => {
    const copies: InodeCopy[] = [];
    for (const device of placement.primary) {
      const bytes = found[device]?.attributes[Slot.inode];
      if (bytes) copies.push({ device, origin, bytes, inode: readInode(padded(bytes, inodeStruct.size)) });
    }
    return copies;
  };
  const primary = copiesIn(object.components, "primary");
  const hasValidPrimary = primary.some(isValidCopy);
  const stored = hasValidPrimary ? undefined : readBackup(volume, object);
  const backup = stored ? [backupAsCopy(stored)].filter(isValidCopy) : [];
  const outdated = copiesIn(object.outdated ?? [], "outdated");
  const facts = { hasPrimary: primary.length > 0, hasValidPrimary, hasValidBackup: backup.length > 0 };
  /** How many columns are shorter than the size in this copy needs. */
  const shortColumns = ({ inode }: InodeCopy) =>
    placement.columns.filter(
      ([device = 0], column) =>
        (object.components[device]?.length ?? Infinity) <
        placement.geometry.componentLength(column, inode.size),
    ).length;
  const staleIsLater = backup.some((own) =>
    outdated.some((old) => old.inode.ctime > own.inode.ctime && shortColumns(old) <= shortColumns(own)),
  );
  const { verdict } = decide(ORIGIN_RULES, facts, { staleIsLater });
  return { primary, backup, outdated }[verdict];
}

export const isValidCopy = ({ bytes, inode }: Pick<InodeCopy, "bytes" | "inode">): boolean =>
  bytes.length === inodeStruct.size &&
  typeOfMode(inode.mode) !== FileType.unknown &&
  inode.size <= MAX_FILE_SIZE;

/**
 * Whether `later` looks like a later state of the same inode. A real change raises the ctime along with another
 * field, and leaves the rest valid. Damage may hit any field.
 */
export function looksLater(later: Inode, earlier: Inode): boolean {
  const changeable = ["size", "mode", "links", "uid", "gid", "mtime"] as const;
  return (
    later.ctime > earlier.ctime &&
    later.generation === earlier.generation &&
    later.size <= MAX_FILE_SIZE &&
    [later, earlier].every(({ flags, padding }) => flags === 0 && padding === 0) &&
    typeOfMode(later.mode) === typeOfMode(earlier.mode) &&
    changeable.some((field) => later[field] !== earlier[field])
  );
}

function sizeFitsExactly(inode: Inode, dataEnd: bigint): boolean {
  const type = typeOfMode(inode.mode);
  const inline = type === FileType.symlink ? inlineTarget(inode) : undefined;
  if (inline) return dataEnd === 0n && inode.size === BigInt(inline.length);
  return inode.size === dataEnd && (!isSpecial(type) || dataEnd === 0n);
}

/** The copy that the evidence speaks for, and why, if there was a choice. `namedType` is what its names say. */
export function chooseCopy(
  copies: readonly InodeCopy[],
  dataEnd: bigint,
  namedType: FileType,
): { chosen: InodeCopy | undefined; choice?: Decision<"kept"> } {
  const votesFor = ({ bytes }: InodeCopy) => copies.filter((other) => other.bytes.equals(bytes)).length;
  let rest = copies;
  let choice: Decision<"kept"> | undefined;
  for (const row of MIRROR_RULES) {
    if (rest.every(({ bytes }) => sameBytes(bytes, rest[0]?.bytes))) break;
    const kept = rest.filter((copy, index, all) => {
      const { inode } = copy;
      const facts = {
        isValid: isValidCopy(copy),
        hasUnusedFieldsClear: inode.flags === 0 && inode.padding === 0,
        hasNamedType: typeOfMode(inode.mode) === namedType,
      };
      return row.when(facts, {
        isLatest: !all.some((other) => looksLater(other.inode, inode)),
        holdsData: inode.size >= dataEnd,
        hasMostVotes: all.every((other) => votesFor(other) <= votesFor(copy)),
        endsWithData: sizeFitsExactly(inode, dataEnd),
        isDriversCopy: index === 0,
      });
    });
    if (kept.length > 0) rest = kept;
    choice = row;
  }
  return { chosen: rest[0], choice };
}
