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

/**
 * Whether these copies begin with the same bytes. True if one cannot be read, since nothing then shows a
 * difference.
 */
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

/** The mirrors that differ in length from the chosen one, and whose own inode shows them to be another version. */
function divergedByInode(
  { placement, lengths }: Components,
  copies: readonly InodeCopy[],
  latest: readonly InodeCopy[],
  chosen: InodeCopy,
): DivergedCopies {
  const diverged: DivergedCopies = { devices: [], isUndecided: false };
  if (lengths[chosen.device] === undefined) return diverged;
  const fitsOwnData = ({ device, inode }: InodeCopy) =>
    lengths[device] === placement.geometry.componentLength(placement.columnOn(device), inode.size);
  for (const copy of copies) {
    if (lengths[copy.device] === undefined || lengths[copy.device] === lengths[chosen.device]) continue;
    const isEarlier = !latest.includes(copy);
    const isAnotherVersion =
      copy.inode.size !== chosen.inode.size && fitsOwnData(copy) && fitsOwnData(chosen);
    if (isEarlier || isAnotherVersion) diverged.devices.push(copy.device);
    if (isAnotherVersion && !isEarlier) diverged.isUndecided = true;
  }
  return diverged;
}

/** The mirrors of a column that are too long for `size`, and begin with other bytes than one of the right length. */
async function divergedByContent(
  components: Components,
  column: number,
  size: bigint,
  alreadyDiverged: readonly number[],
): Promise<number[]> {
  const { placement, lengths } = components;
  const needed = placement.geometry.componentLength(column, size);
  const devices = components.copiesOf(column).filter((device) => !alreadyDiverged.includes(device));
  const fitting = devices.find((device) => lengths[device] === needed);
  if (fitting === undefined) return [];
  const longestAllowed = placement.geometry.parity > 0 ? roundUp(needed, PAGE) : needed;
  const diverged: number[] = [];
  for (const device of devices) {
    const isLonger = (lengths[device] ?? 0n) > longestAllowed;
    // A longer copy that begins alike is the same version, whose size was not updated.
    if (isLonger && !(await startAlike(components, [fitting, device], needed))) diverged.push(device);
  }
  return diverged;
}

/** Takes the mirrors that hold another version of a file out of `components`. Reads would prefer the longest. */
export async function setAsideDivergedCopies(
  components: Components,
  all: readonly InodeCopy[],
): Promise<DivergedCopies> {
  const { placement, lengths } = components;
  const copies = all.filter(isValidCopy);
  const latest = copies.filter(({ inode }) => !copies.some((other) => looksLater(other.inode, inode)));
  const [first] = latest;
  const isPrimaryFile = first?.origin === "primary" && typeOfMode(first.inode.mode) === FileType.file;
  if (placement.geometry.copies === 1 || !isPrimaryFile) return { devices: [], isUndecided: false };

  const votes = ({ inode }: InodeCopy) => latest.filter((other) => other.inode.size === inode.size).length;
  const chosen = latest.find((copy) => votes(copy) * 2 > latest.length) ?? first;
  const diverged = divergedByInode(components, copies, latest, chosen);
  for (const column of placement.columns.keys()) {
    const devices = await divergedByContent(components, column, chosen.inode.size, diverged.devices);
    diverged.devices.push(...devices);
  }
  for (const device of diverged.devices) lengths[device] = undefined;
  return diverged;
}
