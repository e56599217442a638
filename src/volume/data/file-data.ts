import { PAGE } from "../../format/ids.js";
import type { Geometry, Piece } from "../../raid/geometry.js";
import { isZero, withoutTrailingZeros } from "../../util/bytes.js";
import { settleAll } from "../../util/concurrency.js";
import { ExofsError } from "../../util/errors.js";
import { indexes, max, min, roundDown, roundUp } from "../../util/numbers.js";
import { mergeRanges, type Range } from "../../util/ranges.js";
import { listed } from "../../util/text.js";
import { endOf, readPieces, runsOf } from "./column-reads.js";
import type { Components } from "./components.js";
import { firstLostByte } from "./losses.js";
import { recoverInPlace } from "./recover-in-place.js";
import { bufferRanges, type Span, type StripeBuffer, withStripes } from "./stripe-buffer.js";

/** Bytes of a file that neither a mirror nor parity can give. */
export class DataLostError extends ExofsError {
  constructor(
    readonly ino: bigint,
    readonly ranges: Range[],
    devices: string[],
  ) {
    super(`inode ${ino}: data from byte ${ranges[0]?.start} is lost with ${listed(devices)}`);
  }
}

/** How far `dataEndFrom` searches a device that cannot tell its holes. */
const SEARCH_LIMIT = 64n << 20n;

/** The bytes of one file, directory or symlink, read through mirrors and parity. */
export class FileData {
  readonly geometry: Geometry;

  constructor(
    readonly components: Components,
    readonly size: bigint,
  ) {
    this.geometry = components.placement.geometry;
  }

  resized(size: bigint): FileData {
    return new FileData(this.components, size);
  }

  /** Gives fewer bytes only where the file ends, and throws `DataLostError` rather than give zeros for data. */
  async read(offset: bigint, length: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(length, Number(this.size - offset))));
    const lost = await this.readInto(offset, bytes);
    if (lost.length === 0) return bytes;
    const { placement, volume, ino } = this.components;
    const devices = placement.copiesOf(this.geometry.locate(lost[0]?.start ?? 0n).column);
    throw new DataLostError(
      ino,
      lost,
      devices.map((device) => volume.nameOf(device)),
    );
  }

  /** Fills `bytes`, which must end within the file. Gives the ranges of the file that are lost, and zero here. */
  async readInto(offset: bigint, bytes: Buffer): Promise<Range[]> {
    const { components, geometry } = this;
    let lost = await readPieces(components, geometry.pieces(offset, bytes.length), bytes);
    if (lost.length === 0) return [];
    // Two short cuts for the usual degraded reads. `#recoverRun` can do all that they can.
    if (await this.#readLoneUnit(offset, bytes)) return [];
    if (geometry.parity > 0 && !components.erasures)
      lost = await recoverInPlace(components, offset, bytes, lost);
    const runs = runsOf(lost, Number(geometry.unit));
    const gaps = (await settleAll(runs.map((run) => this.#recoverRun(run, bytes)))).flat();
    return mergeRanges(
      gaps.map(({ from, to }) => ({ start: offset + BigInt(from), end: offset + BigInt(to) })),
    );
  }

  /** In a file of one unit, P and Q are plain copies of the data. False for any other file, or if none can be read. */
  async #readLoneUnit(offset: bigint, bytes: Buffer): Promise<boolean> {
    const { components, geometry, size } = this;
    if (geometry.parity === 0 || size > geometry.unit || components.erasures) return false;
    for (const column of [0, geometry.dataWidth, geometry.width - 1])
      if ((await components.readColumn(column, offset, [bytes])) !== undefined) return true;
    return false;
  }

  /** The general degraded read, also of pieces and stripes that are covered only in part. Gives what stays lost. */
  async #recoverRun(run: [Piece, ...Piece[]], bytes: Buffer): Promise<Span[]> {
    const { geometry, components } = this;
    const { column, objectOffset } = run[0];
    const gaps: Span[] = [];
    if (geometry.parity === 0 && components.lengthOf(column) === undefined) {
      for (const { at, length } of run) bytes.fill(0, at, at + length);
      return run.map(({ at, length }) => ({ from: at, to: at + length }));
    }
    const range = { start: roundDown(objectOffset, PAGE), end: roundUp(endOf(run.at(-1) as Piece), PAGE) };
    const columnInGroup = column % geometry.width;
    let index = 0;
    const copyOut = (stripes: StripeBuffer) => {
      for (const slice of stripes.slices) {
        while (index < run.length - 1 && endOf(run[index] as Piece) <= slice.objectOffset) index++;
        const piece = run[index] as Piece;
        const start = max(piece.objectOffset, slice.objectOffset);
        const end = min(endOf(piece), slice.objectOffset + BigInt(slice.length));
        if (start >= end) continue;
        const from = piece.at + Number(start - piece.objectOffset);
        if (stripes.isLost(columnInGroup, slice) && !stripes.recover(slice))
          gaps.push({ from, to: from + Number(end - start) });
        const source = stripes.columns[columnInGroup];
        source?.copy(bytes, from, Number(start - stripes.start), Number(end - stripes.start));
      }
    };
    for (const part of bufferRanges(geometry, [range]))
      await withStripes(this, geometry.groupOf(column), part, copyOut);
    return gaps;
  }

  /** Where any component of the group may hold data or parity of this file. */
  async groupExtents(group: number): Promise<Range[]> {
    const { width } = this.geometry;
    const lengths = indexes(width).map((column) =>
      this.geometry.componentLength(group * width + column, this.size),
    );
    return this.components.extents(this.components.devicesOfGroup(group), lengths.reduce(max));
  }

  /** Ranges outside which the file is known to be zero. */
  async extents(): Promise<Range[]> {
    const lostFrom = firstLostByte(this);
    const stored = await this.storedExtents();
    return lostFrom === undefined ? stored : mergeRanges([...stored, { start: lostFrom, end: this.size }]);
  }

  /** Ranges outside which the file is zero or lost. They are as coarse as its stripes. */
  async storedExtents(): Promise<Range[]> {
    const { geometry, size } = this;
    if (size <= 16n * PAGE) return mergeRanges([{ start: 0n, end: size }]);
    const inFile = (group: number, { start, end }: Range): Range => {
      if (geometry.columns === 1) return { start, end };
      return {
        start: geometry.stripeAt(group, start / geometry.unit) * geometry.stripeLength,
        end: geometry.reach(group * geometry.width, end),
      };
    };
    const ofGroup = async (group: number) =>
      (await this.groupExtents(group)).map((extent) => inFile(group, extent));
    const ranges = (await settleAll(indexes(geometry.groups).map(ofGroup))).flat();
    return mergeRanges(ranges.map(({ start, end }) => ({ start, end: min(end, size) })));
  }

  /**
   * Where the last byte that is not zero ends, but at least `from`. If the search gives up, the rest counts
   * as data.
   */
  async dataEndFrom(from: bigint): Promise<bigint> {
    let searched = 0n;
    for (const extent of (await this.extents()).toReversed()) {
      for (let end = extent.end; end > max(from, extent.start); ) {
        if (searched >= SEARCH_LIMIT) return end;
        const start = max(max(from, extent.start), end - (1n << 20n));
        const bytes = Buffer.allocUnsafe(Number(end - start));
        await this.readInto(start, bytes);
        if (!isZero(bytes)) return start + BigInt(withoutTrailingZeros(bytes).length);
        searched = searched + end - start;
        end = start;
      }
    }
    return from;
  }
}
