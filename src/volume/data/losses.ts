import { indexes, min, roundDown } from "../../util/numbers.js";
import type { Components } from "./components.js";

interface Sized {
  components: Components;
  size: bigint;
}

/** Places where more units are erased than parity covers, with the file offset of each that holds data. */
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
    // Within `width` rows of an erasure's start, the parity has been everywhere.
    const places = [...new Set(erased.map(({ start }) => start))].flatMap((start) =>
      indexes(width + 1).map((step) => (step === 0 ? start : roundDown(start, unit) + BigInt(step) * unit)),
    );
    for (const at of places) {
      const first = geometry.stripeAt(group, at / unit) * geometry.stripeLength + (at % unit);
      const lost = erased
        .filter(({ start, end }) => start <= at && at < end && first < size)
        .map(({ column }) => ({ column, slot: geometry.slotOf(column, at / unit) }))
        .filter(({ slot }) => slot >= dataWidth || first + BigInt(slot) * unit < size);
      const offsets = lost.flatMap(({ slot }) => (slot < dataWidth ? first + BigInt(slot) * unit : []));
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
