/** Never tells less time than has passed: the steady clock stops while the host sleeps, and the other can be set back. */
export class Stopwatch {
  readonly #steadyStart = performance.now();
  readonly #wallStart = Date.now();

  get elapsedMs(): number {
    return Math.max(performance.now() - this.#steadyStart, Date.now() - this.#wallStart);
  }
}
