import { PAGE_SIZE } from "../format/ids.js";
import type { Slice } from "../raid/geometry.js";
import { computeParity } from "../raid/parity.js";
import { settleAll } from "../util/concurrency.js";
import type { Range } from "../util/ranges.js";
import { type Band, bandsOf, withBand } from "./band.js";
import type { FileData } from "./file-data.js";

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
export interface Discord {
  stripe: bigint;
  group: number;
  objectOffset: bigint;
  /** Of slot 0. */
  fileOffset: bigint;
  /** By slot. */
  units: Unit[];
  dataWidth: number;
}

/** Every copy of every column, first the one that the band holds. */
function loadCopies(band: Band): Promise<Copy[][]> {
  const { components } = band;
  const load = async (column: number, device: number, index: number): Promise<Copy[]> => {
    if (index === 0) return [{ device, bytes: band.columns[column] as Buffer }];
    const bytes = band.borrow();
    if (!(await components.readCopy(device, band.start, [bytes]))) return [];
    band.mask(column, bytes);
    return [{ device, bytes }];
  };
  return settleAll(
    band.columns.map(async (_, column) => {
      const devices = components.copiesOf(band.absolute(column));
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

async function discordsIn(band: Band): Promise<Discord[]> {
  const { dataWidth, parity, stripeLength } = band.geometry;
  const copies = await loadCopies(band);
  const copiesAgree = (at: number, length: number) =>
    copies.every((all) =>
      all.every(
        ({ bytes }, index) =>
          index === 0 || all[0]?.bytes.compare(bytes, at, at + length, at, at + length) === 0,
      ),
    );
  const allCopiesAgree = copiesAgree(0, band.length);
  if (parity === 0 && allCopiesAgree) return [];
  const scratch = Array.from({ length: parity }, () => band.borrow());
  const agrees = (slice: Slice) => {
    if (!allCopiesAgree && !copiesAgree(slice.at, slice.length)) return false;
    const units = band.units(slice);
    const expected = scratch.map((buffer) => buffer.subarray(0, slice.length));
    computeParity(units.slice(0, dataWidth), expected);
    return expected.every((bytes, index) => bytes.equals(units[dataWidth + index] as Buffer));
  };
  const describe = (page: Slice): Discord => {
    const cut = (bytes: Buffer) => Buffer.from(bytes.subarray(page.at, page.at + page.length));
    const units = page.columns.map((column, slot) => ({
      bytes: cut(band.columns[column] as Buffer),
      copies: (copies[column] ?? []).map(({ device, bytes }) => ({ device, bytes: cut(bytes) })),
      visible: band.visible(page, slot),
    }));
    const { objectOffset, fileOffset } = page;
    return {
      stripe: fileOffset / stripeLength,
      group: band.group,
      objectOffset,
      fileOffset,
      units,
      dataWidth,
    };
  };
  return band.slices
    .filter((slice) => (parity === 0 || band.recover(slice)) && !agrees(slice))
    .flatMap(pagesOf)
    .filter((page) => page.fileOffset < band.size && !agrees(page))
    .map(describe);
}

/** Reads every copy and all parity of the file, except holes. `onRead` is told the bytes of each step. */
export async function* findDiscords(
  data: FileData,
  onRead?: (bytes: number) => Promise<void>,
): AsyncGenerator<Discord> {
  const { geometry } = data;
  if (!geometry.isRedundant && !onRead) return;
  for (let group = 0; group < geometry.groups; group++) {
    for (const part of bandsOf(geometry, await data.groupExtents(group))) {
      yield* await withBand(data, group, part, discordsIn);
      await onRead?.(part.length * geometry.dataWidth);
    }
  }
}

/** The discords in one range of one group's components. */
export async function discordsAt(data: FileData, group: number, range: Range): Promise<Discord[]> {
  const found: Discord[] = [];
  for (const part of bandsOf(data.geometry, [range]))
    found.push(...(await withBand(data, group, part, discordsIn)));
  return found;
}
