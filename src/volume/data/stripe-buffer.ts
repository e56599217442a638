import { PAGE, PAGE_SIZE } from "../../format/ids.js";
import type { Geometry, Piece, Slice } from "../../raid/geometry.js";
import { recover } from "../../raid/parity.js";
import { borrowBuffer, returnBuffer } from "../../util/buffer-pool.js";
import { settleAll } from "../../util/concurrency.js";
import { indexes, max, min, roundDown, roundUp } from "../../util/numbers.js";
import { mergeRanges, type Range } from "../../util/ranges.js";
import { endOf } from "./column-reads.js";
import type { Components } from "./components.js";

/** The memory of a `StripeBuffer`, with all its columns and copies: small enough to stay in the processor's cache. */
const BUFFER_BYTES = 4 << 20;
/** After this many unreadable bytes in a row, only one page in each such stretch is tried. */
const HOPELESS_AFTER = 32 * PAGE_SIZE;

/** Bytes of a `StripeBuffer`'s column. */
export interface Span {
  from: number;
  to: number;
}

/** Reads page by page, so that a bad sector costs one page. Gives what could not be read. */
export async function readPageWise(
  start: bigint,
  bytes: Buffer,
  read: (offset: bigint, part: Buffer) => Promise<boolean>,
): Promise<Span[]> {
  const gaps: Span[] = [];
  for (let from = 0; from < bytes.length; from += PAGE_SIZE) {
    const last = gaps.at(-1);
    const to = Math.min(bytes.length, from + PAGE_SIZE);
    const isHopeless = last?.to === from && from - last.from >= HOPELESS_AFTER && from % HOPELESS_AFTER > 0;
    if (!isHopeless && (await read(start + BigInt(from), bytes.subarray(from, to)))) continue;
    if (last?.to === from) last.to = to;
    else gaps.push({ from, to });
  }
  return gaps;
}

export function pagesOf(slice: Slice): Slice[] {
  return Array.from({ length: slice.length / PAGE_SIZE }, (_, page) => {
    const skip = page * PAGE_SIZE;
    const objectOffset = slice.objectOffset + BigInt(skip);
    const fileOffset = slice.fileOffset + BigInt(skip);
    return { objectOffset, fileOffset, at: slice.at + skip, length: PAGE_SIZE, columns: slice.columns };
  });
}

/** Splits ranges of whole pages into parts that fit a `StripeBuffer`. */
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

/** The `StripeBuffer`s that hold the pages of these pieces. */
export function* stripesUnder(
  geometry: Geometry,
  pieces: readonly Piece[],
): Generator<{ group: number; start: bigint; length: number }> {
  for (const group of new Set(pieces.map(({ column }) => geometry.groupOf(column)))) {
    const pages = pieces
      .filter(({ column }) => geometry.groupOf(column) === group)
      .map((piece) => ({ start: roundDown(piece.objectOffset, PAGE), end: roundUp(endOf(piece), PAGE) }));
    for (const range of bufferRanges(geometry, mergeRanges(pages))) yield { group, ...range };
  }
}

/**
 * The same range of every component in one group: the bytes that parity ties together. Data past the file's
 * size is zero here, whatever the devices hold. Columns count within the group.
 */
export class StripeBuffer {
  readonly geometry: Geometry;
  /** After `load`, each column is lost in the whole of a slice or in none of it. */
  slices: Slice[];
  readonly columns: Buffer[];
  /** By column, the device that all of it was read from, if there is one. */
  readonly sources: (number | undefined)[] = [];
  #lost: (Span & { column: number })[] = [];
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

  /** The column's number through all groups. */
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

  /**
   * The parts of `bytes` that fall into this buffer, each with its place in a column. `pieces` say where
   * `bytes` lie.
   */
  partsOf(pieces: readonly Piece[], bytes: Buffer): { column: number; at: number; part: Buffer }[] {
    return pieces.flatMap((piece) => {
      const from = max(piece.objectOffset, this.start);
      const to = min(endOf(piece), this.start + BigInt(this.length));
      if (from >= to || this.geometry.groupOf(piece.column) !== this.group) return [];
      const skipped = piece.at + Number(from - piece.objectOffset);
      const part = bytes.subarray(skipped, skipped + Number(to - from));
      return { column: piece.column % this.geometry.width, at: Number(from - this.start), part };
    });
  }

  /** Clears what lies past the file's size in one copy of a column. */
  mask(column: number, bytes: Buffer): void {
    for (const slice of this.slices) {
      if (slice.fileOffset + this.geometry.stripeLength <= this.size) continue;
      bytes.fill(0, slice.at + this.visible(slice, slice.columns.indexOf(column)), slice.at + slice.length);
    }
  }

  async #loadColumn(column: number, bytes: Buffer): Promise<void> {
    const { components, start, length } = this;
    const absolute = this.absolute(column);
    const within = (offset: bigint) => Number(min(max(offset - start, 0n), BigInt(length)));
    const lost = components
      .erasuresOf(absolute)
      .map((range) => ({ from: within(range.start), to: within(range.end) }))
      .filter(({ from, to }) => from < to);
    if (!lost.some(({ from, to }) => from === 0 && to === length)) {
      this.sources[column] = await components.readColumn(absolute, start, [bytes]);
      const read = async (at: bigint, page: Buffer) =>
        (await components.readColumn(absolute, at, [page])) !== undefined;
      if (this.sources[column] === undefined) lost.push(...(await readPageWise(start, bytes, read)));
    }
    for (const span of lost) {
      bytes.fill(0, span.from, span.to);
      this.#lost.push({ ...span, column });
    }
    this.mask(column, bytes);
  }

  async load(): Promise<void> {
    await settleAll(this.columns.map((bytes, column) => this.#loadColumn(column, bytes)));
    if (this.#lost.length > 0) this.#splitSlicesAtLosses();
  }

  #splitSlicesAtLosses(): void {
    // The file's end is an edge too: past it, a lost unit is known to be zero.
    const { column, objectOffset } = this.geometry.locate(roundUp(this.size, PAGE));
    const end = this.geometry.groupOf(column) === this.group ? Number(objectOffset - this.start) : 0;
    const edges = [end, ...this.#lost.flatMap(({ from, to }) => [from, to])].filter(
      (at) => at > 0 && at < this.length,
    );
    if (edges.length === 0) return;
    const sorted = [...new Set([0, ...edges, this.length])].sort((a, b) => a - b);
    this.slices = sorted.slice(1).flatMap((to, index) => {
      const from = sorted[index] as number;
      const slices = this.geometry.slices(this.group, this.start + BigInt(from), to - from);
      return slices.map((slice) => ({ ...slice, at: from + slice.at }));
    });
  }

  isLost(column: number, { at }: Slice): boolean {
    return this.#lost.some((span) => span.column === column && span.from <= at && at < span.to);
  }

  /** The slots whose bytes are unknown. A lost unit past the file's size is known: it is zero. */
  lostSlots(slice: Slice): number[] {
    if (this.#lost.length === 0) return [];
    const slots: number[] = [];
    for (const [slot, column] of slice.columns.entries())
      if (this.isLost(column, slice) && this.visible(slice, slot) > 0) slots.push(slot);
    return slots;
  }

  /** Fills in the lost units of one slice from parity. False if too many are lost. */
  recover(slice: Slice): boolean {
    const lost = this.lostSlots(slice);
    if (lost.length === 0) return true;
    const units = this.units(slice);
    if (!recover(units, this.geometry.parity, lost)) return false;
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
