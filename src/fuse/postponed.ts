/** The kernel sends at most eight requests ahead of a waiting FORGET. */
const PATIENCE = 16;

/**
 * Requests that found no room, and get a second try. A removed file keeps its room until the kernel says FORGET,
 * and the requests that follow the removal can overtake that.
 */
export class Postponed {
  readonly #waiting: { message: Buffer; due: number }[] = [];
  #arrivals = 0;

  noteArrival(): void {
    this.#arrivals++;
  }

  add(message: Buffer): void {
    this.#waiting.push({ message: Buffer.from(message), due: this.#arrivals + PATIENCE });
  }

  /** Whether one has waited long enough, though more messages may be waiting. */
  get isDue(): boolean {
    return this.#arrivals >= (this.#waiting[0]?.due ?? Infinity);
  }

  take(): Buffer | undefined {
    return this.#waiting.shift()?.message;
  }
}
