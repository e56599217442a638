import type { Geometry, Slice } from "../../raid/geometry.js";
import { recover } from "../../raid/parity.js";
import { borrowBuffer, returnBuffer } from "../../util/buffer-pool.js";
import { settleAll } from "../../util/concurrency.js";
import { indexes } from "../../util/numbers.js";
import type { Range } from "../../util/ranges.js";
import type { Components } from "./components.js";

/** The memory of a `StripeBuffer`, with all its columns and copies: small enough to stay in the processor's cache. */
const BUFFER_BYTES = 4 << 20;

/** Cuts ranges of whole pages to the length of a `StripeBuffer`. */
export function* bufferRanges(
  geometry: Geometry,
  ranges: Iterable<Range>,
): Generator<{ start: bigint; length: number }> {
  const step = Math.max(1, Math.floor(BUFFER_BYTES / 4096 / (geometry.width * geometry.copies))) * 4096;
  for (const { start, end } of ranges) {
    for (let at = start; at < end; at += BigInt(step))
      yield { start: at, length: Math.min(step, Number(end - at)) };
  }
}

/**
 * The same range of every component in one group: the bytes that parity ties together. Data past the file's
 * size is zero here, whatever the devices hold. Columns count within the group.
 */
export class StripeBuffer {
  readonly geometry: Geometry;
  readonly slices: Slice[];
  readonly columns: Buffer[];
  /** The columns that could not be read. */
  readonly lost: number[] = [];
  readonly #borrowed: Buffer[] = [];

  constructor(
    readonly components: Components,
    readonly size: bigint,
    readonly group: number,
    readonly start: bigint,
    readonly length: number,
  ) {
    this.geometry = components.placement.geometry;
    this.slices = this.geometry.slices(group, start, length);
    this.columns = indexes(this.geometry.width).map(() => this.borrow());
  }

  /** A buffer of the same length, valid until `release`. */
  borrow(): Buffer {
    const buffer = borrowBuffer(this.length);
    this.#borrowed.push(buffer);
    return buffer.subarray(0, this.length);
  }

  release(): void {
    for (const buffer of this.#borrowed.splice(0)) returnBuffer(buffer);
  }

  absolute(column: number): number {
    return this.group * this.geometry.width + column;
  }

  /** How many bytes of this unit lie within the file. Parity counts whole. */
  visible(slice: Slice, slot: number): number {
    if (slot >= this.geometry.dataWidth) return slice.length;
    const rest = this.size - slice.fileOffset - BigInt(slot) * this.geometry.unit;
    return Math.max(0, Math.min(slice.length, Number(rest)));
  }

  /** The slice's units, by slot. */
  units({ columns, at, length }: Slice): Buffer[] {
    return columns.map((column) => (this.columns[column] as Buffer).subarray(at, at + length));
  }

  /** Clears what lies past the file's size in one copy of a column. */
  mask(column: number, bytes: Buffer): void {
    for (const slice of this.slices) {
      if (slice.fileOffset + this.geometry.stripeLength <= this.size) continue;
      bytes.fill(0, slice.at + this.visible(slice, slice.columns.indexOf(column)), slice.at + slice.length);
    }
  }

  async load(): Promise<void> {
    await settleAll(
      this.columns.map(async (bytes, column) => {
        if (await this.components.readColumn(this.absolute(column), this.start, [bytes]))
          return this.mask(column, bytes);
        bytes.fill(0);
        this.lost.push(column);
      }),
    );
  }

  /** The slots whose bytes are unknown. A lost unit past the file's size is known: it is zero. */
  lostSlots(slice: Slice): number[] {
    const slots = this.lost.map((column) => slice.columns.indexOf(column));
    return slots.filter((slot) => this.visible(slice, slot) > 0).sort((a, b) => a - b);
  }

  /** Fills in the lost units of one slice from parity. False if too many are lost. */
  recover(slice: Slice): boolean {
    const [lost, units] = [this.lostSlots(slice), this.units(slice)];
    if (lost.length > 0 && !recover(units, this.geometry.parity, lost)) return false;
    for (const slot of lost) units[slot]?.fill(0, this.visible(slice, slot));
    return true;
  }
}

/** Runs `use` on stripes that have been read. */
export async function withStripes<T>(
  { components, size }: { components: Components; size: bigint },
  group: number,
  { start, length }: { start: bigint; length: number },
  use: (stripes: StripeBuffer) => T | Promise<T>,
): Promise<T> {
  const stripes = new StripeBuffer(components, size, group, start, length);
  try {
    await stripes.load();
    return await use(stripes);
  } finally {
    stripes.release();
  }
}
