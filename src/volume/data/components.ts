import { objectIdOf, PAGE } from "../../format/ids.js";
import { isOsdError } from "../../osd/errors.js";
import { extentsOf, readPadded } from "../../osd/objects.js";
import type { Placement } from "../../raid/placement.js";
import { settleAll } from "../../util/concurrency.js";
import { ascending, max, min, roundDown, roundUp } from "../../util/numbers.js";
import { mergeRanges, type Range } from "../../util/ranges.js";
import type { Volume } from "../members/volume.js";

/** The objects that hold the data of one inode, addressed by device or column. */
export class Components {
  readonly oid: bigint;

  constructor(
    readonly volume: Volume,
    readonly ino: bigint,
    readonly placement: Placement,
    /** By device, and undefined where the component is lost. Writes keep it current. */
    readonly lengths: (bigint | undefined)[],
  ) {
    this.oid = objectIdOf(ino);
  }

  /** The copies that can be read. First comes the driver's, unless another one is longer. */
  copiesOf(column: number): readonly number[] {
    const copies = this.placement.copiesOf(column).filter((device) => this.lengths[device] !== undefined);
    return copies.sort((a, b) => ascending(this.lengths[b] ?? 0n, this.lengths[a] ?? 0n));
  }

  lengthOf(column: number): bigint | undefined {
    return this.lengths[this.copiesOf(column)[0] ?? -1];
  }

  get lostColumns(): number[] {
    return this.placement.columns.flatMap((_, column) => (this.lengthOf(column) === undefined ? column : []));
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
      if (this.volume.rescue && isOsdError(error, "not-found", "medium")) return false;
      throw error;
    }
  }

  async readColumn(column: number, offset: bigint, buffers: readonly Buffer[]): Promise<boolean> {
    for (const device of this.copiesOf(column)) if (await this.readCopy(device, offset, buffers)) return true;
    return false;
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

  /** Whole pages, outside which these devices' components hold only zeros. */
  async extents(devices: readonly number[], limit: bigint): Promise<Range[]> {
    const ofDevice = async (device: number) => {
      const length = this.lengths[device] ?? 0n;
      // Asking costs more than reading a few pages of zeros.
      if (length <= 16n * PAGE) return [{ start: 0n, end: length }];
      return extentsOf(this.volume.osd(device), this.volume.pid, this.oid, length);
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
