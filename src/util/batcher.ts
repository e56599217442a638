interface Waiting<Request> {
  request: Request;
  resolve(isDone: boolean): void;
  reject(error: unknown): void;
}

/** Gathers the requests that are made at the same time. `run` says of each whether it has been carried out. */
export class Batcher<Request> {
  #waiting: Waiting<Request>[] = [];

  constructor(
    private readonly size: number,
    private readonly run: (requests: Request[]) => Promise<boolean[]>,
  ) {}

  add(request: Request): Promise<boolean> {
    return new Promise((resolve, reject) => {
      const count = this.#waiting.push({ request, resolve, reject });
      if (count >= this.size) void this.#send();
      // By the next tick, every caller that is not waiting for I/O has added its request.
      else if (count === 1) process.nextTick(() => this.#send());
    });
  }

  async #send(): Promise<void> {
    const batch = this.#waiting;
    if (batch.length === 0) return;
    this.#waiting = [];
    try {
      const done = await this.run(batch.map(({ request }) => request));
      for (const [index, { resolve }] of batch.entries()) resolve(done[index] ?? false);
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
  }
}
