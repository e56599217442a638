import { indexes, min, roundDown } from "../../util/numbers.js";
import type { Components } from "./components.js";

interface Sized {
  components: Components;
  size: bigint;
}

/** Places where more units are erased than parity covers: the erased columns, and the file offsets of their data. */
function* beyondParity({ components, size }: Sized): Generator<{ columns: number[]; offsets: bigint[] }> {
  const { geometry } = components.placement;
  const { width, dataWidth, unit, parity } = geometry;
  const absent = components.lengths.reduce((sum, length) => sum + Number(length === undefined), 0);
  if (!components.erasures && absent <= parity) return;
  for (const group of indexes(geometry.groups)) {
    const erased = indexes(width).flatMap((own) =>
      components.erasuresOf(group * width + own).map((range) => ({ column: group * width + own, ...range })),
    );
    if (erased.length <= parity) continue;
    // Parity rotates through all columns within `width` rows, so only so many after each erasure's start matter.
    const objectOffsets = [...new Set(erased.map(({ start }) => start))].flatMap((start) =>
      indexes(width + 1).map((step) => (step === 0 ? start : roundDown(start, unit) + BigInt(step) * unit)),
    );
    for (const at of objectOffsets) {
      const row = at / unit;
      const firstFileOffset = geometry.stripeAt(group, row) * geometry.stripeLength + (at % unit);
      if (firstFileOffset >= size) continue;
      const fileOffsetOf = (slot: number) => firstFileOffset + BigInt(slot) * unit;
      // Data past the file's end is known to be zero, so it is not lost.
      const lost = erased
        .filter(({ start, end }) => start <= at && at < end)
        .map(({ column }) => ({ column, slot: geometry.slotOf(column, row) }))
        .filter(({ slot }) => slot >= dataWidth || fileOffsetOf(slot) < size);
      const offsets = lost.filter(({ slot }) => slot < dataWidth).map(({ slot }) => fileOffsetOf(slot));
      if (lost.length > parity) yield { columns: lost.map(({ column }) => column), offsets };
    }
  }
}

/** The first byte that neither a mirror nor parity can give. It takes no I/O. */
export function firstLostByte(data: Sized): bigint | undefined {
  const offsets = [...beyondParity(data)].flatMap((place) => place.offsets);
  return offsets.length > 0 ? offsets.reduce(min) : undefined;
}

/** Whether all that this column lacks can be had from the others. */
export const canRecoverColumn = (data: Sized, column: number): boolean =>
  ![...beyondParity(data)].some(({ columns }) => columns.includes(column));
