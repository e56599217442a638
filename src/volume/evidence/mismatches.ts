import { PAGE_SIZE } from "../../format/ids.js";
import type { Slice } from "../../raid/geometry.js";
import { computeParity } from "../../raid/parity.js";
import { settleAll } from "../../util/concurrency.js";
import type { Range } from "../../util/ranges.js";
import type { FileData } from "../data/file-data.js";
import { bufferRanges, type StripeBuffer, withStripes } from "../data/stripe-buffer.js";

export interface Copy {
  device: number;
  bytes: Buffer;
}

export interface Unit {
  /** What a read gives. */
  bytes: Buffer;
  /** Those that can be read, first the one that `bytes` is from. */
  copies: Copy[];
  /** The bytes within the file. */
  visible: number;
}

/** One page of every unit of a stripe, where copies differ or parity does not match. */
export interface Mismatch {
  stripe: bigint;
  group: number;
  objectOffset: bigint;
  /** Of slot 0. */
  fileOffset: bigint;
  /** By slot. */
  units: Unit[];
  dataWidth: number;
}

/** Every copy of every column, first the one that `stripes` holds. */
function loadCopies(stripes: StripeBuffer): Promise<Copy[][]> {
  const { components } = stripes;
  const load = async (column: number, device: number, index: number): Promise<Copy[]> => {
    if (index === 0) return [{ device, bytes: stripes.columns[column] as Buffer }];
    const bytes = stripes.borrow();
    if (!(await components.readCopy(device, stripes.start, [bytes]))) return [];
    stripes.mask(column, bytes);
    return [{ device, bytes }];
  };
  return settleAll(
    stripes.columns.map(async (_, column) => {
      const devices = components.copiesOf(stripes.absolute(column));
      return (await settleAll(devices.map((device, index) => load(column, device, index)))).flat();
    }),
  );
}

function pagesOf(slice: Slice): Slice[] {
  return Array.from({ length: slice.length / PAGE_SIZE }, (_, page) => {
    const skip = page * PAGE_SIZE;
    const [objectOffset, fileOffset] = [slice.objectOffset + BigInt(skip), slice.fileOffset + BigInt(skip)];
    return { objectOffset, fileOffset, at: slice.at + skip, length: PAGE_SIZE, columns: slice.columns };
  });
}

async function mismatchesIn(stripes: StripeBuffer): Promise<Mismatch[]> {
  const { dataWidth, parity, stripeLength } = stripes.geometry;
  const copies = await loadCopies(stripes);
  const copiesAgree = (at: number, length: number) =>
    copies.every((all) =>
      all.every(
        ({ bytes }, index) =>
          index === 0 || all[0]?.bytes.compare(bytes, at, at + length, at, at + length) === 0,
      ),
    );
  const allCopiesAgree = copiesAgree(0, stripes.length);
  if (parity === 0 && allCopiesAgree) return [];
  const scratch = Array.from({ length: parity }, () => stripes.borrow());
  const agrees = (slice: Slice) => {
    if (!allCopiesAgree && !copiesAgree(slice.at, slice.length)) return false;
    const units = stripes.units(slice);
    const expected = scratch.map((buffer) => buffer.subarray(0, slice.length));
    computeParity(units.slice(0, dataWidth), expected);
    return expected.every((bytes, index) => bytes.equals(units[dataWidth + index] as Buffer));
  };
  const describe = (page: Slice): Mismatch => {
    const cut = (bytes: Buffer) => Buffer.from(bytes.subarray(page.at, page.at + page.length));
    const units = page.columns.map((column, slot) => ({
      bytes: cut(stripes.columns[column] as Buffer),
      copies: (copies[column] ?? []).map(({ device, bytes }) => ({ device, bytes: cut(bytes) })),
      visible: stripes.visible(page, slot),
    }));
    const { objectOffset, fileOffset } = page;
    return {
      stripe: fileOffset / stripeLength,
      group: stripes.group,
      objectOffset,
      fileOffset,
      units,
      dataWidth,
    };
  };
  return stripes.slices
    .filter((slice) => (parity === 0 || stripes.recover(slice)) && !agrees(slice))
    .flatMap(pagesOf)
    .filter((page) => page.fileOffset < stripes.size && !agrees(page))
    .map(describe);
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
