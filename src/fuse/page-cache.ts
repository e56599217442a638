import type { Worker } from "node:worker_threads";
import { startThread } from "../host/start-thread.js";
import type { Range } from "../util/ranges.js";
import { invalidation } from "./protocol.js";

/** What a program stores through a shared mapping stays with the kernel until that writes it back. */
export interface PageCache {
  /** Has the kernel send these bytes if they are dirty. Requests must be answered meanwhile. False if it failed. */
  writeBack(node: bigint, range: Range): Promise<boolean>;
}

/** Mostly no page is dirty. Sleeping until the thread says so leaves it the processor, which polling would not. */
const CLEAN_WITHIN_MS = 2;

/**
 * Invalidates pages, which writes the dirty ones first. That blocks until their WRITE is answered, so it takes a
 * thread, and not one of Node's pool: a program that uses its own mount may have them all waiting for us.
 */
export class KernelPageCache implements PageCache {
  readonly #waiting: ((isDone: boolean) => void)[] = [];
  readonly #answers = new Int32Array(new SharedArrayBuffer(4));
  #worker: Worker | undefined;
  #last: Promise<unknown> | undefined;

  constructor(private readonly fd: number) {}

  #start(): Worker {
    const worker = startThread("write-back", {
      workerData: { fd: this.fd, answers: this.#answers },
      resourceLimits: { maxYoungGenerationSizeMb: 1 },
    });
    worker.on("message", (isDone: boolean) => this.#waiting.shift()?.(isDone));
    worker.on("error", () => {});
    worker.on("exit", () => {
      this.#worker = undefined;
      for (const resolve of this.#waiting.splice(0)) resolve(false);
    });
    return worker;
  }

  writeBack(node: bigint, range: Range): Promise<boolean> {
    const done = new Promise<boolean>((resolve) => {
      this.#worker ??= this.#start();
      const answered = Atomics.load(this.#answers, 0);
      this.#worker.postMessage(invalidation(node, range));
      this.#waiting.push(resolve);
      Atomics.wait(this.#answers, 0, answered, CLEAN_WITHIN_MS);
    }).catch(() => false);
    this.#last = done;
    return done;
  }

  /** Resolves when the descriptor is no longer used. */
  async close(): Promise<void> {
    await this.#last;
    await this.#worker?.terminate();
  }
}
