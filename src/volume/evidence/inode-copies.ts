import { FileType, isSpecial, typeOfMode } from "../../format/file-type.js";
import { type Inode, inlineTarget, inodeStruct, MAX_FILE_SIZE } from "../../format/inode.js";
import { padded } from "../../util/bytes.js";
import { Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";

export interface InodeCopy {
  device: number;
  bytes: Buffer;
  /** As far as the bytes go, and not validated. */
  inode: Inode;
}

/** The inode's copies at home, first the one that the driver reads. */
export function inodeCopies(volume: Volume, { ino, components }: StoredObject): InodeCopy[] {
  return volume.placement(ino).home.flatMap((device) => {
    const bytes = components[device]?.attributes[Slot.inode];
    return bytes ? { device, bytes, inode: inodeStruct.read(padded(bytes, inodeStruct.size), 0) } : [];
  });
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
