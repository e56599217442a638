import { objectIdOf, PAGE } from "../../format/ids.js";
import { isOsdError, type OsdError } from "../../osd/errors.js";
import { extentsOf, readPadded } from "../../osd/objects.js";
import type { Placement } from "../../raid/placement.js";
import { settleAll } from "../../util/concurrency.js";
import { ascending, indexes, max, min, roundDown, roundUp } from "../../util/numbers.js";
import { mergeRanges, type Range } from "../../util/ranges.js";
import { isUnfinished, type StoredObject, usableLength } from "../members/objects.js";
import type { Volume } from "../members/volume.js";

/** The end of an erasure that has none. */
export const FOREVER = 2n ** 64n;

/**
 * The objects that hold the data of one inode, addressed by device or column. Each byte of a column is stored,
 * a hole, or an erasure: lost with its device, truncated, unreadable or stale. Erasures are never read as zeros.
 */
export class Components {
  readonly oid: bigint;
  /** By column, the ranges that have no valid copy although a component is there. */
  erasures: Map<number, Range[]> | undefined;
  /** By device, the failures that reading has met. */
  unreadable: Map<number, OsdError> | undefined;

  constructor(
    readonly volume: Volume,
    readonly ino: bigint,
    readonly placement: Placement,
    /** By device, and undefined where the component is lost. Writes keep it current. */
    readonly lengths: (bigint | undefined)[],
  ) {
    this.oid = objectIdOf(ino);
  }

  /** The devices that have this column, best first: the longest, then current before stale, then the driver's order. */
  copiesOf(column: number): readonly number[] {
    const { lengths, volume } = this;
    const copies = this.placement.copiesOf(column);
    if (copies.length === 1) return lengths[copies[0] as number] === undefined ? [] : copies;
    const isStale = (device: number) => Number(!volume.members[device]);
    return copies
      .filter((device) => lengths[device] !== undefined)
      .sort((a, b) => ascending(lengths[b] ?? 0n, lengths[a] ?? 0n) || isStale(a) - isStale(b));
  }

  lengthOf(column: number): bigint | undefined {
    return this.lengths[this.copiesOf(column)[0] ?? -1];
  }

  get lostColumns(): number[] {
    return [...this.placement.columns.keys()].filter((column) => this.lengthOf(column) === undefined);
  }

  /** Whether a mirror or parity is left over, by which every byte can be checked. */
  get hasSurplus(): boolean {
    const { geometry } = this.placement;
    const hasMirror = (column: number) =>
      this.copiesOf(column).filter((device) => this.lengths[device] === this.lengthOf(column)).length > 1;
    return indexes(geometry.groups).every((group) => {
      const columns = indexes(geometry.width).map((own) => group * geometry.width + own);
      const erased = columns.filter((column) => this.erasuresOf(column).length > 0);
      return erased.length < geometry.parity || (erased.length === 0 && columns.every(hasMirror));
    });
  }

  erase(column: number, { start, end }: Range): void {
    this.erasures ??= new Map();
    const pages = { start: roundDown(start, PAGE), end };
    this.erasures.set(column, mergeRanges([...(this.erasures.get(column) ?? []), pages]));
  }

  /** The column is lost from where it ends. */
  markTruncated(column: number): void {
    this.erase(column, { start: this.lengthOf(column) ?? 0n, end: FOREVER });
  }

  isTruncated(column: number): boolean {
    return this.erasures?.get(column)?.at(-1)?.end === FOREVER;
  }

  /** The column's erasures, in whole pages. Unreadable pages are not among them: they show only when read. */
  erasuresOf(column: number): Range[] {
    return this.lengthOf(column) === undefined
      ? [{ start: 0n, end: FOREVER }]
      : (this.erasures?.get(column) ?? []);
  }

  /** Fills the buffers, with zeros past the component's end. False if this copy cannot be read. */
  async readCopy(device: number, offset: bigint, buffers: readonly Buffer[]): Promise<boolean> {
    const length = this.lengths[device];
    if (length === undefined) return false;
    try {
      if (offset < length)
        await readPadded(this.volume.osd(device), this.volume.pid, this.oid, offset, buffers);
      else for (const buffer of buffers) buffer.fill(0);
      return true;
    } catch (error) {
      return this.#noteFailure(device, error);
    }
  }

  #noteFailure(device: number, error: unknown): false {
    // A writer must not build on an object that has gone since it was looked up.
    const isUnreadable =
      isOsdError(error, "medium") || (this.volume.rescue && isOsdError(error, "not-found"));
    if (!isUnreadable && !this.volume.dropFailedMember(error)) throw error;
    this.unreadable ??= new Map();
    this.unreadable.set(device, error as OsdError);
    return false;
  }

  /** Gives the device that was read, or undefined if none could be. A mirror that ends too early is not tried. */
  async readColumn(column: number, offset: bigint, buffers: readonly Buffer[]): Promise<number | undefined> {
    const copies = this.copiesOf(column);
    for (const device of copies) {
      if (device !== copies[0]) {
        const end = offset + BigInt(buffers.reduce((sum, { length }) => sum + length, 0));
        if ((this.lengths[device] ?? 0n) < min(end, this.lengthOf(column) ?? 0n)) break;
      }
      if (await this.readCopy(device, offset, buffers)) return device;
    }
    return undefined;
  }

  async writeCopy(device: number, offset: bigint, bytes: Buffer): Promise<void> {
    if (bytes.length === 0) return;
    await this.volume.osd(device).write(this.volume.pid, this.oid, offset, bytes);
    const length = this.lengths[device];
    if (length !== undefined) this.lengths[device] = max(length, offset + BigInt(bytes.length));
  }

  async writeColumn(column: number, offset: bigint, bytes: Buffer): Promise<void> {
    await settleAll(this.placement.copiesOf(column).map((device) => this.writeCopy(device, offset, bytes)));
  }

  async truncateCopy(device: number, length: bigint): Promise<void> {
    await this.volume.osd(device).truncate(this.volume.pid, this.oid, length);
    if (this.lengths[device] !== undefined) this.lengths[device] = length;
  }

  /** Outside these the component holds only zeros. */
  async storedRanges(device: number): Promise<Range[]> {
    const length = this.lengths[device] ?? 0n;
    if (length === 0n) return [];
    try {
      return await extentsOf(this.volume.osd(device), this.volume.pid, this.oid, length);
    } catch (error) {
      this.#noteFailure(device, error);
      return [{ start: 0n, end: length }];
    }
  }

  /** Whole pages, outside which these devices' components hold only zeros. */
  async extents(devices: readonly number[], limit: bigint): Promise<Range[]> {
    const ofDevice = (device: number) => {
      const length = this.lengths[device] ?? 0n;
      // Asking costs more than reading a few pages of zeros.
      return length <= 16n * PAGE ? [{ start: 0n, end: length }] : this.storedRanges(device);
    };
    const ranges = (await settleAll(devices.map(ofDevice))).flat();
    return mergeRanges(
      ranges.map(({ start, end }) => ({
        start: roundDown(start, PAGE),
        end: roundUp(min(end, limit), PAGE),
      })),
    );
  }

  devicesOfGroup(group: number): number[] {
    const { width } = this.placement.geometry;
    return this.placement.columns.slice(group * width, (group + 1) * width).flat();
  }
}

export function componentsOf(
  volume: Volume,
  { ino, components: found }: StoredObject,
  placement: Placement,
): Components {
  const components = new Components(volume, ino, placement, found.map(usableLength));
  if (!found.some(isUnfinished)) return components;
  for (const column of placement.columns.keys()) {
    const copies = components.copiesOf(column);
    if (copies.length > 0 && copies.every((device) => isUnfinished(found[device])))
      components.markTruncated(column);
  }
  return components;
}
