import { PAGE } from "../../format/ids.js";
import type { Slice } from "../../raid/geometry.js";
import { computeParity } from "../../raid/parity.js";
import { withBuffer } from "../../util/buffer-pool.js";
import { max, min, roundUp } from "../../util/numbers.js";
import type { Range } from "../../util/ranges.js";
import type { FileData } from "./file-data.js";
import { bufferRanges, type Span, type StripeBuffer, withStripes } from "./stripe-buffer.js";

/** A larger size is more likely damage than a file, and no store could hold a component for it. */
const LONGEST_EXTENSION = 1n << 43n;

/** Bytes of one column. The buffer is reused after the callback that gets it. */
export interface ColumnBlock {
  start: bigint;
  bytes: Buffer;
  /** Where the column is lost, and the data counts as zero. */
  lost: Span[];
}

/** Gives the slice's units, with the parity of its data as it stands, in which what is lost is zero. */
export function parityOfWhatIsLeft(stripes: StripeBuffer, slice: Slice): Buffer[] {
  const units = stripes.units(slice);
  const { dataWidth } = stripes.geometry;
  computeParity(units.slice(0, dataWidth), units.slice(dataWidth));
  return units;
}

/** Reads ranges of whole pages of a column, out of its copies or else out of parity. */
export async function readRebuilt(
  data: FileData,
  column: number,
  ranges: readonly Range[],
  use: (block: ColumnBlock) => Promise<void>,
): Promise<void> {
  const { components, geometry } = data;
  const columnInGroup = column % geometry.width;
  for (const part of bufferRanges(geometry, ranges)) {
    const { start, length } = part;
    const isStored = components.erasuresOf(column).length === 0;
    const useCopy = async (bytes: Buffer) => {
      const isRead = (await components.readColumn(column, start, [bytes])) !== undefined;
      if (isRead) await use({ start, bytes, lost: [] });
      return isRead;
    };
    if (isStored && (await withBuffer(length, useCopy))) continue;
    await withStripes(data, geometry.groupOf(column), part, (stripes) => {
      const unrecoverable = stripes.slices
        .filter((slice) => stripes.lostSlots(slice).includes(slice.columns.indexOf(columnInGroup)))
        .filter((slice) => !stripes.recover(slice));
      for (const slice of unrecoverable) parityOfWhatIsLeft(stripes, slice);
      const lost = unrecoverable.map(({ at, length }) => ({ from: at, to: at + length }));
      return use({ start, bytes: stripes.columns[columnInGroup] as Buffer, lost });
    });
  }
}

/** How long a whole component of this column is, and where it may hold anything but zeros. */
export async function shapeOfColumn(
  data: FileData,
  column: number,
): Promise<{ length: bigint; extents: Range[] }> {
  const { components, geometry, size } = data;
  const stored = components.lengthOf(column);
  if (geometry.parity === 0 || (stored !== undefined && !components.isTruncated(column))) {
    const length = stored ?? 0n;
    return { length, extents: await components.extents(components.copiesOf(column), length) };
  }
  const needed = geometry.componentLength(column, size);
  if (needed === 0n) return { length: 0n, extents: [] };
  const endsInParity = geometry.slotOf(column, (needed - 1n) / geometry.unit) >= geometry.dataWidth;
  const extents =
    needed <= PAGE ? [{ start: 0n, end: PAGE }] : await data.groupExtents(geometry.groupOf(column));
  const limit = max(LONGEST_EXTENSION, extents.at(-1)?.end ?? 0n);
  return { length: min(endsInParity ? roundUp(needed, PAGE) : needed, limit), extents };
}
