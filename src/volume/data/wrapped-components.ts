import { indexes, min, roundDown } from "../../util/numbers.js";
import { mergeRanges, type Range } from "../../util/ranges.js";
import { Components } from "./components.js";

/** A damaged size must not cost a range for each of billions of laps. */
const MAX_LAPS = 4096n;

/** Components as the driver reads them when its offsets start again from 0 after every `lap` bytes. Not for writing. */
export class WrappedComponents extends Components {
  constructor(
    private readonly stored: Components,
    private readonly lap: bigint,
    size: bigint,
  ) {
    const { volume, ino, placement, lengths } = stored;
    const needed = (device: number) => placement.geometry.componentLength(placement.columnOn(device), size);
    // A component that is lost or empty stays so.
    const seen = lengths.map((length, device) => (length ? min(needed(device), lap * MAX_LAPS) : length));
    super(volume, ino, placement, seen);
  }

  override async readCopy(device: number, offset: bigint, buffers: readonly Buffer[]): Promise<boolean> {
    let at = offset;
    for (const buffer of buffers) {
      const first = Math.min(buffer.length, Number(roundDown(at, this.lap) + this.lap - at));
      if (!(await this.stored.readCopy(device, at % this.lap, [buffer.subarray(0, first)]))) return false;
      if (first < buffer.length && !(await this.stored.readCopy(device, 0n, [buffer.subarray(first)])))
        return false;
      at += BigInt(buffer.length);
    }
    return true;
  }

  override async storedRanges(device: number): Promise<Range[]> {
    const ranges = await this.stored.storedRanges(device);
    const length = this.lengths[device] ?? 0n;
    const starts = indexes(Number(length / this.lap) + 1).map((lap) => BigInt(lap) * this.lap);
    return mergeRanges(
      starts.flatMap((base) =>
        ranges.map(({ start, end }) => ({
          start: base + start,
          end: min(length, base + min(end, this.lap)),
        })),
      ),
    );
  }
}
