interface Waiter {
  isShared: boolean;
  start(): void;
}

/** A lock for readers and writers, served in the order of arrival. It costs no promise where none has to wait. */
export class Turns {
  readonly #waiting: Waiter[] = [];
  #running = 0;
  #isShared = false;

  #admits(isShared: boolean): boolean {
    return this.#running === 0 || (isShared && this.#isShared);
  }

  #enter(isShared: boolean): void {
    this.#running++;
    this.#isShared = isShared;
  }

  /** Undefined if the turn has begun at once. Call `end` after it. */
  begin(isShared: boolean): Promise<void> | undefined {
    if (this.#waiting.length > 0 || !this.#admits(isShared))
      return new Promise((start) => this.#waiting.push({ isShared, start }));
    this.#enter(isShared);
    return undefined;
  }

  end(): void {
    this.#running--;
    for (let next = this.#waiting[0]; next && this.#admits(next.isShared); next = this.#waiting[0]) {
      this.#waiting.shift();
      this.#enter(next.isShared);
      next.start();
    }
  }
}
