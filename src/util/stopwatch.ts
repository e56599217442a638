/**
 * Never reports less time than has passed. That takes two clocks: the steady one stops while the host sleeps, and
 * the wall clock can be set back.
 */
export class Stopwatch {
  readonly #steadyStart = performance.now();
  readonly #wallStart = Date.now();

  get elapsedMs(): number {
    return Math.max(performance.now() - this.#steadyStart, Date.now() - this.#wallStart);
  }
}
