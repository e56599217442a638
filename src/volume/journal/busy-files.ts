import type { LiveNode } from "../tree/live-nodes.js";
import { BusyRanges } from "./busy-ranges.js";

/** Every commit lists all busy files, so few are better, unless a program writes to more than that in turn. */
const CAPACITY = { first: 128, most: 1024 };

/** The files that are being written, each with its ranges. */
export class BusyFiles extends Map<LiveNode, BusyRanges> {
  #capacity = CAPACITY.first;
  readonly #evicted = new WeakSet<LiveNode>();

  /** With `mayEvict`, the oldest file makes room. When an evicted file comes back, the capacity doubles. */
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
