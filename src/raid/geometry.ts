import { type DataMap, type RaidLevel, raidLevelOf, requireValidMap, shapeOf } from "../format/data-map.js";
import { max, min, roundDown } from "../util/numbers.js";

/** Bytes of a file that follow each other in one component object too. */
export interface Piece {
  column: number;
  objectOffset: bigint;
  /** From the start of the range that was asked for. */
  at: number;
  length: number;
}

/** Bytes at the same object offset in every column of a group, within one stripe. */
export interface Slice {
  objectOffset: bigint;
  at: number;
  length: number;
  /** The file offset of the slice in slot 0. Each further data slot lies one stripe unit on. */
  fileOffset: bigint;
  /** For each slot, data first and then P and Q, its column within the group. */
  columns: readonly number[];
}

/**
 * Where a data map puts the bytes of a file. Columns count through all groups, and a row is one stripe unit
 * of a component object.
 */
export class Geometry {
  readonly level: RaidLevel;
  readonly unit: bigint;
  readonly copies: number;
  readonly parity: number;
  /** The columns in one group. */
  readonly width: number;
  /** How many of them hold data in each row. */
  readonly dataWidth: number;
  readonly groups: number;
  readonly columns: number;
  /** The file bytes in one stripe. */
  readonly stripeLength: bigint;
  /** The rows that one group takes before the file goes on in the next group. */
  readonly #depth: bigint;
  /** After this many rows, parity is back on the same columns. */
  readonly #turns: bigint;
  readonly #rotations: number[][] = [];

  constructor(readonly map: DataMap) {
    const { copies, parity, width } = shapeOf(requireValidMap(map));
    this.level = raidLevelOf(map) as RaidLevel;
    this.unit = map.stripeUnit;
    this.copies = copies;
    this.parity = parity;
    this.width = width;
    this.dataWidth = width - parity;
    this.groups = Math.floor(map.numComps / copies / width);
    this.columns = this.groups * width;
    this.stripeLength = this.unit * BigInt(this.dataWidth);
    this.#depth = map.groupWidth ? BigInt(map.groupDepth) : 2n ** 64n;
    if (this.level < 5) this.#turns = 1n;
    else this.#turns = BigInt(width % parity === 0 ? width / parity : width);
  }

  get isRedundant(): boolean {
    return this.copies > 1 || this.parity > 0;
  }

  /** Whether some redundancy is left when one device is gone. */
  get outlastsOneLoss(): boolean {
    return this.copies * (this.parity + 1) > 2;
  }

  /** The longest step within `limit` that is whole stripes, or `limit` if one stripe is longer. */
  stepWithin(limit: bigint): bigint {
    return this.stripeLength <= limit ? roundDown(limit, this.stripeLength) : limit;
  }

  groupOf(column: number): number {
    return Math.floor(column / this.width);
  }

  /** For each slot of this row, its column within the group. */
  rotation(row: bigint): readonly number[] {
    const turn = (Number((row % this.#depth) % this.#turns) * this.parity) % this.width;
    this.#rotations[turn] ??= Array.from(
      { length: this.width },
      (_, slot) => (slot - turn + this.width) % this.width,
    );
    return this.#rotations[turn];
  }

  slotOf(column: number, row: bigint): number {
    return this.rotation(row).indexOf(column % this.width);
  }

  stripeAt(group: number, row: bigint): bigint {
    return ((row / this.#depth) * BigInt(this.groups) + BigInt(group)) * this.#depth + (row % this.#depth);
  }

  #placeOfStripe(stripe: bigint): { group: number; row: bigint } {
    const run = stripe / this.#depth;
    const groups = BigInt(this.groups);
    return { group: Number(run % groups), row: (run / groups) * this.#depth + (stripe % this.#depth) };
  }

  locate(offset: bigint): { column: number; objectOffset: bigint } {
    const { group, row } = this.#placeOfStripe(offset / this.stripeLength);
    const slot = Number((offset % this.stripeLength) / this.unit);
    const column = group * this.width + (this.rotation(row)[slot] as number);
    return { column, objectOffset: row * this.unit + (offset % this.unit) };
  }

  pieces(offset: bigint, length: number): Piece[] {
    if (this.columns === 1) return length > 0 ? [{ column: 0, objectOffset: offset, at: 0, length }] : [];
    const pieces: Piece[] = [];
    for (let at = 0; at < length; ) {
      const { column, objectOffset } = this.locate(offset + BigInt(at));
      const piece = {
        column,
        objectOffset,
        at,
        length: Math.min(length - at, Number(this.unit - (objectOffset % this.unit))),
      };
      pieces.push(piece);
      at += piece.length;
    }
    return pieces;
  }

  slices(group: number, start: bigint, length: number): Slice[] {
    const slices: Slice[] = [];
    for (let at = 0; at < length; ) {
      const objectOffset = start + BigInt(at);
      const row = objectOffset / this.unit;
      const within = objectOffset % this.unit;
      const fileOffset = this.stripeAt(group, row) * this.stripeLength + within;
      const size = Math.min(length - at, Number(this.unit - within));
      slices.push({ objectOffset, at, length: size, fileOffset, columns: this.rotation(row) });
      at += size;
    }
    return slices;
  }

  /** The size of file that a component of this length implies. Parity at its end says nothing. */
  dataEnd(column: number, length: bigint): bigint {
    if (this.columns === 1 || length === 0n) return length;
    let row = (length - 1n) / this.unit;
    // Parity moves on with every row, unless it stays for good: in RAID 4, or in groups too shallow to turn.
    for (let tries = 0; row >= 0n && tries < 3; row--, tries++) {
      const slot = this.slotOf(column, row);
      if (slot >= this.dataWidth) continue;
      const stripeStart = this.stripeAt(this.groupOf(column), row) * this.stripeLength;
      return stripeStart + BigInt(slot) * this.unit + min(this.unit, length - row * this.unit);
    }
    return 0n;
  }

  /** The end of the last stripe that a component of this length touches. */
  reach(column: number, length: bigint): bigint {
    if (this.columns === 1 || length === 0n) return length;
    return (this.stripeAt(this.groupOf(column), (length - 1n) / this.unit) + 1n) * this.stripeLength;
  }

  /** How long this column's component is, parity included, for a file of this size without holes. */
  componentLength(column: number, size: bigint): bigint {
    if (this.columns === 1 || size === 0n) return size;
    const stripe = (size - 1n) / this.stripeLength;
    const { group, row } = this.#placeOfStripe(stripe);
    const ownGroup = this.groupOf(column);
    if (ownGroup !== group) {
      // Groups before the one where the file ends have completed one more run of rows.
      const runs = row / this.#depth + (ownGroup < group ? 1n : 0n);
      return runs * this.#depth * this.unit;
    }
    // Parity is as long as the first data unit.
    const slot = this.slotOf(column, row);
    const before = slot < this.dataWidth ? BigInt(slot) * this.unit : 0n;
    const inLastRow = max(0n, min(this.unit, size - stripe * this.stripeLength - before));
    return row * this.unit + inLastRow;
  }
}
