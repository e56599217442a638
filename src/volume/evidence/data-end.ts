import { CHUNK_SIZE, DOT, readRecord, readRecords } from "../../format/directory.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { FileType } from "../../format/file-type.js";
import { PAGE, ROOT_INO } from "../../format/ids.js";
import { MAX_FILE_SIZE } from "../../format/inode.js";
import { max, min, roundUp } from "../../util/numbers.js";
import type { Components } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { findTruncations } from "./truncations.js";

/**
 * mkfs writes the root's first chunk to every device. Outside the first column it is no data, so it counts as
 * empty.
 */
export async function ignoreStaleRootChunks(components: Components, size: bigint): Promise<void> {
  if (components.ino !== ROOT_INO) return;
  const { geometry, columns } = components.placement;
  const chunk = Buffer.alloc(CHUNK_SIZE);
  for (const [column, copies] of columns.entries()) {
    const group = geometry.groupOf(column);
    const end = geometry.dataEnd(column, BigInt(CHUNK_SIZE));
    const startsWithParity = end === 0n;
    // The first column and its parity do hold the first chunk.
    if (column === 0 || (startsWithParity && group === 0)) continue;

    const isParityInUse = startsWithParity && geometry.stripeAt(group, 0n) * geometry.stripeLength < size;
    const unreadable: number[] = [];
    let hasLeftOver = false;
    for (const device of copies) {
      if ((components.lengths[device] ?? Infinity) > CHUNK_SIZE) continue;
      if (!(await components.readCopy(device, 0n, [chunk]))) {
        unreadable.push(device);
        continue;
      }
      const isLeftOver =
        readRecord(chunk, 0).name.equals(DOT) || (end > size && !decodedOrUndefined(chunk, readRecords));
      if (!isLeftOver || isParityInUse) continue;
      components.lengths[device] = 0n;
      hasLeftOver = true;
    }
    if (!hasLeftOver) continue;
    // A mirror that cannot be read has had the same chunk, so nothing is lost.
    for (const device of unreadable) {
      components.lengths[device] = 0n;
      components.unreadable?.delete(device);
    }
  }
}

/** The furthest file offset that any column's length implies, by this measure of `Geometry`. */
function furthestEnd(components: Components, measure: "dataEnd" | "reach"): bigint {
  const { geometry, columns } = components.placement;
  const ends = columns.map((_, column) => geometry[measure](column, components.lengthOf(column) ?? 0n));
  return min(ends.reduce(max), MAX_FILE_SIZE);
}

/** No byte from here on can be data, or be recovered from parity. */
export const reachOf = (components: Components): bigint => furthestEnd(components, "reach");

export interface Measurement {
  /** Where the data ends, as exactly as the components show it. */
  dataEnd: bigint;
  /** See `findTruncations`. */
  holeInDoubt?: bigint;
}

/** Where the stored data ends, without the zeros that the driver's truncation of a striped file leaves. */
export async function storedEnd(components: Components, recorded: bigint | undefined): Promise<bigint> {
  const byLengths = furthestEnd(components, "dataEnd");
  if (recorded === undefined || byLengths <= recorded || components.placement.geometry.columns === 1)
    return byLengths;
  const hasDataPastSize = (await new FileData(components, byLengths).dataEndFrom(recorded)) > recorded;
  return hasDataPastSize ? byLengths : recorded;
}

/** Whether parity may hold a tail that the size leaves out, and whose own component is gone. */
function mayHideTail(components: Components, size: bigint): boolean {
  const { volume, placement } = components;
  const hasAllMembers = (column: number) =>
    placement.copiesOf(column).every((device) => volume.members[device]);
  const reachesPastLastStripe = reachOf(components) > roundUp(size, placement.geometry.stripeLength);
  return reachesPastLastStripe || components.lostColumns.some(hasAllMembers);
}

async function endsInChunk(components: Components, end: bigint): Promise<boolean> {
  const data = new FileData(components, roundUp(end, PAGE));
  const chunk = Buffer.alloc(CHUNK_SIZE);
  await data.readInto(data.size - PAGE, chunk);
  return decodedOrUndefined(chunk, readRecords) !== undefined;
}

/** How much of the recorded size is searched, even if the components do not reach that far. */
function leastSizeToSearch(type: FileType, recorded: bigint): bigint {
  if (type === FileType.file) return recorded;
  // A directory has no holes, so a size past its components is wrong. A short symlink has a size and no data.
  return type === FileType.directory ? PAGE : 0n;
}

/**
 * Finds where the data ends. `recorded` is the inode's size, if there is one to go by. With `findsTruncations`,
 * it also marks the components that are truncated.
 */
export async function measureData(
  components: Components,
  recorded: bigint | undefined,
  type: FileType,
  { findsTruncations = true } = {},
): Promise<Measurement> {
  const stored = await storedEnd(components, recorded);
  if (components.placement.geometry.parity === 0) return { dataEnd: stored };
  const reach = reachOf(components);
  const knownEnd = max(stored, recorded ?? 0n);
  const measureWithin = async (size: bigint): Promise<Measurement> => {
    const data = new FileData(components, size);
    const expectation = { knownEnd, mayHaveHoles: type === FileType.file };
    const holeInDoubt = findsTruncations ? await findTruncations(data, expectation) : undefined;
    const hasErasures = components.erasures !== undefined || components.lostColumns.length > 0;
    return {
      dataEnd: hasErasures ? await data.resized(min(size, reach)).dataEndFrom(stored) : stored,
      holeInDoubt,
    };
  };
  if (recorded === undefined || stored > recorded) {
    const whole = await measureWithin(reach);
    // Where a new chunk was written and its parity was not, that parity gives noise for the units after it.
    const hasNewChunk = type === FileType.directory && recorded === stored - PAGE;
    const isNoise = hasNewChunk && whole.dataEnd > stored && !(await endsInChunk(components, whole.dataEnd));
    return isNoise ? { ...whole, dataEnd: stored } : whole;
  }
  const least = leastSizeToSearch(type, recorded);
  const withinSize = await measureWithin(min(recorded, max(reach, least)));
  if (!mayHideTail(components, recorded)) return withinSize;
  const { dataEnd } = await measureWithin(reach);
  const isTail =
    dataEnd > recorded && (type !== FileType.directory || (await endsInChunk(components, dataEnd)));
  return isTail ? { ...withinSize, dataEnd } : withinSize;
}
