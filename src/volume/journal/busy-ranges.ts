import { MAX_FILE_SIZE } from "../../format/inode.js";
import { min, roundDown, roundUp } from "../../util/numbers.js";
import { mergeRanges, type Range } from "../../util/ranges.js";

const FIRST_STEP = 64n << 10n;
const GROWTH = 4n;
const MAX_RANGES = 64;

const holds = (ranges: readonly Range[], { start, end }: Range) =>
  ranges.some((range) => range.start <= start && end <= range.end);

/**
 * Where one file is being written, as in a write-intent bitmap. A recovery repairs only there, so the ranges start
 * small. Each new one costs a commit, so they grow quickly.
 */
export class BusyRanges {
  ranges: Range[] = [];
  #recent: Range[] = [];
  #step = FIRST_STEP;

  #including(ranges: Range[], { start, end }: Range): Range[] {
    const wider = { start: roundDown(start, this.#step), end: min(roundUp(end, this.#step), MAX_FILE_SIZE) };
    const merged = mergeRanges([...ranges, wider]);
    return merged.length > MAX_RANGES ? [{ start: 0n, end: MAX_FILE_SIZE }] : merged;
  }

  /** True if `ranges` has grown, and has to be recorded before the write. */
  use(range: Range): boolean {
    if (!holds(this.#recent, range)) this.#recent = this.#including(this.#recent, range);
    if (holds(this.ranges, range)) return false;
    this.ranges = this.#including(this.ranges, range);
    this.#step = min(this.#step * GROWTH, 1n << 40n);
    return true;
  }

  /** Keeps only what has been used since the last call. */
  age(): void {
    this.ranges = this.#recent;
    this.#recent = [];
  }
}
