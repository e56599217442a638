import { FileType, isSpecial, typeOfMode } from "../../format/file-type.js";
import { type Inode, inlineTarget, inodeStruct, MAX_FILE_SIZE, readInode } from "../../format/inode.js";
import { padded } from "../../util/bytes.js";
import { Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { readSpare, type StoredSpare } from "./spares.js";

export interface InodeCopy {
  device: number;
  /** Other than "home", it may be an earlier state: it is a spare, or at home on a member that is out of date. */
  origin: "home" | "spare" | "outdated";
  bytes: Buffer;
  /** As far as the bytes go, and not validated. */
  inode: Inode;
}

export const spareAsCopy = ({ device, inode }: StoredSpare): InodeCopy => ({
  device,
  origin: "spare",
  bytes: inode,
  inode: readInode(inode),
});

/** The inode's copies at home, first the one that the driver reads. Without a valid one, the next best. */
export function inodeCopies(volume: Volume, object: StoredObject): InodeCopy[] {
  const copiesIn = (found: StoredObject["components"], origin: InodeCopy["origin"]) =>
    volume.placement(object.ino).home.flatMap((device) => {
      const bytes = found[device]?.attributes[Slot.inode];
      return bytes ? { device, origin, bytes, inode: readInode(padded(bytes, inodeStruct.size)) } : [];
    });
  const current = copiesIn(object.components, "home");
  if (current.some(isValidCopy)) return current;
  const [stored, old] = [readSpare(volume, object), copiesIn(object.outdated ?? [], "outdated")];
  const spare = stored && spareAsCopy(stored);
  // Linux does not update spares, so even an old member may have a later inode.
  if (spare && isValidCopy(spare) && old.every(({ inode }) => inode.ctime <= spare.inode.ctime))
    return [spare];
  return current.length > 0 ? current : old;
}

export const isValidCopy = ({ bytes, inode }: Pick<InodeCopy, "bytes" | "inode">): boolean =>
  bytes.length === inodeStruct.size &&
  typeOfMode(inode.mode) !== FileType.unknown &&
  inode.size <= MAX_FILE_SIZE;

/** Whether `later` is what a change has made of `earlier`. A change sets the ctime and more; damage hits anything. */
export function supersedes(later: Inode, earlier: Inode): boolean {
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

export interface Evidence {
  dataEnd: bigint;
  /** What the directory entries say. */
  namedType: FileType;
}

function sizeFitsExactly(inode: Inode, dataEnd: bigint): boolean {
  const type = typeOfMode(inode.mode);
  const inline = type === FileType.symlink ? inlineTarget(inode) : undefined;
  return inline
    ? dataEnd === 0n && inode.size === BigInt(inline.length)
    : inode.size === dataEnd && (!isSpecial(type) || dataEnd === 0n);
}

/** The copy that the evidence speaks for, and why. */
export function chooseCopy(
  copies: readonly InodeCopy[],
  { dataEnd, namedType }: Evidence,
): [InodeCopy | undefined, string] {
  const tests: [string, (copy: InodeCopy) => number | boolean][] = [
    ["it is whole", ({ bytes }) => bytes.length === inodeStruct.size],
    [
      "it is valid",
      ({ inode }) => typeOfMode(inode.mode) !== FileType.unknown && inode.size <= MAX_FILE_SIZE,
    ],
    ["its unused fields are zero", ({ inode }) => inode.flags === 0 && inode.padding === 0],
    ["its type is that of its name", ({ inode }) => typeOfMode(inode.mode) === namedType],
    ["it is the newer", ({ inode }) => !copies.some((other) => supersedes(other.inode, inode))],
    ["its size holds the data", ({ inode }) => inode.size >= dataEnd],
    ["most copies agree", ({ bytes }) => copies.filter((other) => other.bytes.equals(bytes)).length],
    ["its size is that of the data", ({ inode }) => sizeFitsExactly(inode, dataEnd)],
  ];
  let rest = copies;
  for (const [reason, test] of tests) {
    const best = Math.max(...rest.map((copy) => Number(test(copy))));
    const [before, leaders] = [rest, rest.filter((copy) => Number(test(copy)) === best)];
    rest = leaders;
    const [first] = leaders;
    if (first && leaders.length < before.length && leaders.every(({ bytes }) => bytes.equals(first.bytes)))
      return [first, reason];
  }
  return [rest[0], "nothing can tell, and the driver reads that one"];
}
