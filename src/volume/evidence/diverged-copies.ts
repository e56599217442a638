import { FileType, typeOfMode } from "../../format/file-type.js";
import { PAGE } from "../../format/ids.js";
import { min, roundUp } from "../../util/numbers.js";
import type { Components } from "../data/components.js";
import { type InodeCopy, isValidCopy, looksLater } from "./inode-copies.js";

/** Components that hold another version of a file than the one that is read. */
export interface DivergedCopies {
  devices: number[];
  /** Nothing says which of the two versions is the later. */
  isUndecided: boolean;
}

async function startAlike(
  components: Components,
  devices: readonly number[],
  length: bigint,
): Promise<boolean> {
  const starts = devices.map(() => Buffer.alloc(Number(min(length, 16n * PAGE))));
  for (const [index, device] of devices.entries())
    if (!(await components.readCopy(device, 0n, [starts[index] as Buffer]))) return true;
  return starts.every((start) => start.equals(starts[0] as Buffer));
}

/** Longer is not newer: takes the copies that belong to another version out of `components`. */
export async function setAsideDivergedCopies(
  components: Components,
  all: readonly InodeCopy[],
): Promise<DivergedCopies> {
  const { placement, lengths } = components;
  const { geometry } = placement;
  const rivals: DivergedCopies = { devices: [], isUndecided: false };
  const copies = all.filter(isValidCopy);
  const latest = copies.filter(({ inode }) => !copies.some((other) => looksLater(other.inode, inode)));
  const [first] = latest;
  if (geometry.copies === 1 || first?.origin !== "primary" || typeOfMode(first.inode.mode) !== FileType.file)
    return rivals;

  const fitsOwnData = ({ device, inode }: InodeCopy) =>
    lengths[device] === geometry.componentLength(placement.columnOn(device), inode.size);
  const votes = ({ inode }: InodeCopy) => latest.filter((other) => other.inode.size === inode.size).length;
  const chosen = latest.find((copy) => votes(copy) * 2 > latest.length) ?? first;
  for (const copy of lengths[chosen.device] === undefined ? [] : copies) {
    if (lengths[copy.device] === undefined || lengths[copy.device] === lengths[chosen.device]) continue;
    const isAnotherVersion =
      copy.inode.size !== chosen.inode.size && fitsOwnData(copy) && fitsOwnData(chosen);
    if (!latest.includes(copy) || isAnotherVersion) rivals.devices.push(copy.device);
    rivals.isUndecided ||= isAnotherVersion && latest.includes(copy);
  }
  for (const column of placement.columns.keys()) {
    const needed = geometry.componentLength(column, chosen.inode.size);
    const devices = components.copiesOf(column).filter((device) => !rivals.devices.includes(device));
    const fitting = devices.find((device) => lengths[device] === needed);
    for (const device of fitting === undefined ? [] : devices) {
      const length = lengths[device] ?? 0n;
      const isLonger = length > (geometry.parity > 0 ? roundUp(needed, PAGE) : needed);
      // One that only goes on is the same version, and its size was not updated.
      if (isLonger && !(await startAlike(components, [fitting as number, device], needed)))
        rivals.devices.push(device);
    }
  }
  for (const device of rivals.devices) lengths[device] = undefined;
  return rivals;
}
