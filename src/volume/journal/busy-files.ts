import type { LiveNode } from "../tree/live-nodes.js";
import { BusyRanges } from "./busy-ranges.js";

/** Every commit lists them all, so few are better, unless a program goes round more than that. */
const CAPACITY = { first: 128, most: 1024 };

/** The files that are being written, each with its ranges. */
export class BusyFiles extends Map<LiveNode, BusyRanges> {
  #capacity = CAPACITY.first;
  readonly #evicted = new WeakSet<LiveNode>();

  /** With `mayEvict`, the oldest makes room. A file that comes back after that makes the room larger. */
  admit(node: LiveNode, mayEvict: boolean): BusyRanges {
    if (this.#evicted.delete(node)) this.#capacity = Math.min(this.#capacity * 2, CAPACITY.most);
    const [oldest] = this.keys();
    if (mayEvict && oldest && this.size >= this.#capacity) {
      this.delete(oldest);
      this.#evicted.add(oldest);
    }
    const ranges = new BusyRanges();
    this.set(node, ranges);
    return ranges;
  }

  /** Forgets what has not been written to since the last call. */
  age(): void {
    for (const [node, busy] of this) {
      busy.age();
      if (busy.ranges.length === 0) this.delete(node);
    }
    if (this.size === 0) this.#capacity = CAPACITY.first;
  }
}
