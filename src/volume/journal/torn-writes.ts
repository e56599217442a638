import { typeOfMode } from "../../format/file-type.js";
import type { Inode } from "../../format/inode.js";
import { indexes, max, min, roundDown, roundUp } from "../../util/numbers.js";
import type { Range } from "../../util/ranges.js";
import { Components } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { governingKind, placementBy } from "../data/layouts.js";
import { type Mismatch, mismatchesAt } from "../data/mismatches.js";
import { holdsAllOf } from "../data/resize.js";
import { bufferRanges } from "../data/stripe-buffer.js";
import { writeData } from "../data/write-data.js";
import { readLayouts } from "../evidence/layout-copies.js";
import { bestReading, isDecided, type Reading, settle } from "../evidence/voting.js";
import { type StoredObject, usableLength } from "../members/objects.js";
import type { Volume } from "../members/volume.js";

/**
 * The data of a file whose writes may have been torn, as it is stored and without a diagnosis. Undefined if a
 * component is gone or lacks some of the first `wholeUpTo` bytes: no torn write does that.
 */
export function tornData(
  volume: Volume,
  object: StoredObject,
  { mode, size }: Inode,
  wholeUpTo: bigint,
): FileData | undefined {
  const stored = readLayouts(volume, object)[governingKind(typeOfMode(mode))];
  if (stored?.layout instanceof Error) return undefined;
  const placement = placementBy(volume, object.ino, stored?.layout);
  const components = new Components(volume, object.ino, placement, object.components.map(usableLength));
  return holdsAllOf(components, wholeUpTo) ? new FileData(components, size) : undefined;
}

/** Writes the units whose mirrors differ, and always the first: writing any unit renews the stripe's parity. */
async function rewrite(data: FileData, { units, dataWidth, fileOffset }: Mismatch): Promise<void> {
  for (const [slot, { bytes, copies, visible }] of units.slice(0, dataWidth).entries()) {
    const needsWrite = slot === 0 || copies.some((copy) => !copy.bytes.equals(bytes));
    if (visible > 0 && needsWrite)
      await writeData(data, fileOffset + BigInt(slot) * data.geometry.unit, bytes.subarray(0, visible));
  }
}

/**
 * The reading that wins, if the mirror that a read uses is outvoted: it may be damaged, and not just torn. Torn
 * parity can imply bytes that were never written, so only bytes that some mirror has can win.
 */
function outvotingMirrors(mismatch: Mismatch): Reading | undefined {
  const verdict = bestReading(mismatch);
  const changed = mismatch.units
    .slice(0, mismatch.dataWidth)
    .map((unit, slot) => ({ unit, winner: verdict.units[slot] as Buffer }))
    .filter(({ unit, winner }) => !unit.bytes.equals(winner));
  const isOnMirrors = changed.every(({ unit, winner }) =>
    unit.copies.some(({ bytes }) => bytes.equals(winner)),
  );
  return isDecided(verdict) && changed.length > 0 && isOnMirrors ? verdict : undefined;
}

/** Makes mirrors and parity agree with the data, in the stripes that these bytes of the file touch. */
export async function resync(
  data: FileData,
  { start, end }: Range,
  beforeOverwrite?: () => Promise<unknown>,
): Promise<void> {
  const { geometry, size } = data;
  const { stripeLength, width } = geometry;
  if (!geometry.isRedundant) return;
  for (const group of indexes(geometry.groups)) {
    const from = geometry.componentLength(group * width, roundDown(start, stripeLength));
    const to = geometry.componentLength(group * width, roundUp(min(end, size), stripeLength));
    const stored = from < to ? await data.groupExtents(group) : [];
    const within = stored.map((extent) => ({ start: max(extent.start, from), end: min(extent.end, to) }));
    for (const part of bufferRanges(geometry, within)) {
      const range = { start: part.start, end: part.start + BigInt(part.length) };
      for (const mismatch of await mismatchesAt(data, group, range)) {
        await beforeOverwrite?.();
        const winner = outvotingMirrors(mismatch);
        await (winner ? settle(data, mismatch, winner) : rewrite(data, mismatch));
      }
    }
  }
}
