import type { Slice } from "../../raid/geometry.js";
import { computeParity } from "../../raid/parity.js";
import { settleAll } from "../../util/concurrency.js";
import type { Range } from "../../util/ranges.js";
import type { FileData } from "./file-data.js";
import {
  bufferRanges,
  pagesOf,
  readPageWise,
  type Span,
  type StripeBuffer,
  withStripes,
} from "./stripe-buffer.js";

export interface Copy {
  device: number;
  bytes: Buffer;
}

export interface Unit {
  /** What a read gives. */
  bytes: Buffer;
  /** Those that are stored and can be read, first the one that `bytes` is from. */
  copies: Copy[];
  /** The bytes within the file. */
  visible: number;
}

/** One page of every unit of a stripe, where copies differ or parity does not match. */
export interface Mismatch {
  stripe: bigint;
  group: number;
  objectOffset: bigint;
  /** The file offset of the page in slot 0. */
  fileOffset: bigint;
  /** By slot. */
  units: Unit[];
  dataWidth: number;
}

/** One copy of a column. Its gaps, which it lacks or cannot read, are filled from the column as it was read. */
interface LoadedCopy extends Copy {
  gaps: Span[];
}

async function loadCopy(stripes: StripeBuffer, column: number, device: number): Promise<LoadedCopy> {
  const { components, start, length } = stripes;
  const read = stripes.columns[column] as Buffer;
  if (device === stripes.sources[column]) return { device, bytes: read, gaps: [] };
  const bytes = stripes.borrow();
  const readPart = (at: bigint, part: Buffer) => components.readCopy(device, at, [part]);
  const gaps = (await readPart(start, bytes)) ? [] : await readPageWise(start, bytes, readPart);
  const own = components.lengths[device] ?? 0n;
  const longest = components.lengthOf(stripes.absolute(column)) ?? 0n;
  if (own < longest && own - start < length)
    gaps.push({ from: Math.max(0, Number(own - start)), to: length });
  stripes.mask(column, bytes);
  for (const { from, to } of gaps) read.copy(bytes, from, from, to);
  return { device, bytes, gaps };
}

/** Every copy of every column, first the one that `stripes` holds. */
const loadCopies = (stripes: StripeBuffer): Promise<LoadedCopy[][]> =>
  settleAll(
    stripes.columns.map((_, column) =>
      settleAll(
        stripes.components
          .copiesOf(stripes.absolute(column))
          .map((device) => loadCopy(stripes, column, device)),
      ),
    ),
  );

function describeMismatch(stripes: StripeBuffer, copies: LoadedCopy[][], page: Slice): Mismatch {
  const { dataWidth, stripeLength } = stripes.geometry;
  const pageOf = (bytes: Buffer) => Buffer.from(bytes.subarray(page.at, page.at + page.length));
  const units = page.columns.map((column, slot): Unit => {
    // Parity covers no more than the first unit holds.
    const end = page.at + stripes.visible(page, slot < dataWidth ? slot : 0);
    const hasPage = ({ gaps }: LoadedCopy) => !gaps.some(({ from, to }) => from < end && page.at < to);
    const loaded = stripes.isLost(column, page) ? [] : (copies[column] ?? []);
    return {
      bytes: pageOf(stripes.columns[column] as Buffer),
      copies: loaded.filter(hasPage).map(({ device, bytes }) => ({ device, bytes: pageOf(bytes) })),
      visible: stripes.visible(page, slot),
    };
  });
  const { objectOffset, fileOffset } = page;
  return {
    stripe: fileOffset / stripeLength,
    group: stripes.group,
    objectOffset,
    fileOffset,
    units,
    dataWidth,
  };
}

/** The pages on which copies or parity disagree. It also rebuilds the lost units in `stripes`, where parity can. */
export async function mismatchesIn(stripes: StripeBuffer): Promise<Mismatch[]> {
  const { dataWidth, parity } = stripes.geometry;
  const copies = await loadCopies(stripes);
  const isLike = (column: number, bytes: Buffer, at: number, length: number) =>
    bytes === stripes.columns[column] ||
    stripes.columns[column]?.compare(bytes, at, at + length, at, at + length) === 0;
  const allCopiesAgree = copies.every((all, column) =>
    all.every(({ bytes }) => isLike(column, bytes, 0, stripes.length)),
  );
  const copiesAgree = (slice: Slice) =>
    copies.every(
      (all, column) =>
        stripes.isLost(column, slice) ||
        all.every(({ bytes }) => isLike(column, bytes, slice.at, slice.length)),
    );
  if (parity === 0 && allCopiesAgree) return [];
  const scratch = Array.from({ length: parity }, () => stripes.borrow());
  const agrees = (slice: Slice) => {
    if (!allCopiesAgree && !copiesAgree(slice)) return false;
    const units = stripes.units(slice);
    const expected = scratch.map((buffer) => buffer.subarray(0, slice.length));
    computeParity(units.slice(0, dataWidth), expected);
    return expected.every((bytes, index) => bytes.equals(units[dataWidth + index] as Buffer));
  };
  return stripes.slices
    .filter((slice) => (parity === 0 || stripes.recover(slice)) && !agrees(slice))
    .flatMap(pagesOf)
    .filter((page) => page.fileOffset < stripes.size && !agrees(page))
    .map((page) => describeMismatch(stripes, copies, page));
}

/** Reads every copy and all parity of the file, except holes. `onRead` is told the bytes of each step. */
export async function* findMismatches(
  data: FileData,
  onRead?: (bytes: number) => Promise<void>,
): AsyncGenerator<Mismatch> {
  const { geometry } = data;
  if (!geometry.isRedundant && !onRead) return;
  for (let group = 0; group < geometry.groups; group++) {
    for (const part of bufferRanges(geometry, await data.groupExtents(group))) {
      yield* await withStripes(data, group, part, mismatchesIn);
      await onRead?.(part.length * geometry.dataWidth);
    }
  }
}

/** The mismatches in one range of one group's components. */
export async function mismatchesAt(data: FileData, group: number, range: Range): Promise<Mismatch[]> {
  const found: Mismatch[] = [];
  for (const part of bufferRanges(data.geometry, [range]))
    found.push(...(await withStripes(data, group, part, mismatchesIn)));
  return found;
}
