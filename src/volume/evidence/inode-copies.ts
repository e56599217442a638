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

/** The inode's copies at home, first the one that the driver reads. Without a valid one, the next best. */
export function inodeCopies(volume: Volume, object: StoredObject): InodeCopy[] {
  const placement = volume.placement(object.ino);
  const copiesIn = (found: StoredObject["components"], origin: InodeCopy["origin"]) =>
    placement.primary.flatMap((device) => {
      const bytes = found[device]?.attributes[Slot.inode];
      return bytes ? { device, origin, bytes, inode: readInode(padded(bytes, inodeStruct.size)) } : [];
    });
  const primary = copiesIn(object.components, "primary");
  const hasValidPrimary = primary.some(isValidCopy);
  const stored = hasValidPrimary ? undefined : readBackup(volume, object);
  const backup = stored ? [backupAsCopy(stored)].filter(isValidCopy) : [];
  const outdated = copiesIn(object.outdated ?? [], "outdated");
  const facts = { hasPrimary: primary.length > 0, hasValidPrimary, hasValidBackup: backup.length > 0 };
  const shortColumns = ({ inode }: InodeCopy) =>
    placement.columns.filter(
      ([device = 0], column) =>
        (object.components[device]?.length ?? Infinity) <
        placement.geometry.componentLength(column, inode.size),
    ).length;
  const staleIsLater = backup.some((own) =>
    outdated.some((old) => old.inode.ctime > own.inode.ctime && shortColumns(old) <= shortColumns(own)),
  );
  return { primary, backup, outdated }[decide(ORIGIN_RULES, facts, { staleIsLater }).verdict];
}

export const isValidCopy = ({ bytes, inode }: Pick<InodeCopy, "bytes" | "inode">): boolean =>
  bytes.length === inodeStruct.size &&
  typeOfMode(inode.mode) !== FileType.unknown &&
  inode.size <= MAX_FILE_SIZE;

/** Whether the two are states of one inode, and `later` has the later ctime. A change sets the ctime and more; damage hits anything. */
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
  return inline
    ? dataEnd === 0n && inode.size === BigInt(inline.length)
    : inode.size === dataEnd && (!isSpecial(type) || dataEnd === 0n);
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
