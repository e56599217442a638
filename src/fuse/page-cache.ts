import type { Worker } from "node:worker_threads";
import { startThread } from "../host/start-thread.js";
import type { Range } from "../util/ranges.js";
import { invalidation } from "./protocol.js";

/** What a program stores through a shared mapping stays with the kernel until that writes it back. */
export interface PageCache {
  /** Has the kernel send these bytes if they are dirty. Requests must be answered meanwhile. False if it failed. */
  writeBack(node: bigint, range: Range): Promise<boolean>;
}

/**
 * Usually no page is dirty, and the thread answers within this time. Sleeping until then leaves it the processor,
 * which polling would not.
 */
const CLEAN_WITHIN_MS = 2;

/**
 * Invalidates pages, which makes the kernel write the dirty ones first. The call blocks until we have answered
 * those WRITEs, so it needs a thread of its own. Node's pool will not do: in a program that uses its own mount,
 * every thread of the pool may be waiting for us.
 */
export class KernelPageCache implements PageCache {
  readonly #waiting: ((isDone: boolean) => void)[] = [];
  readonly #answers = new Int32Array(new SharedArrayBuffer(4));
  #worker: Worker | undefined;
  #lastWriteBack: Promise<unknown> | undefined;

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
    this.#lastWriteBack = done;
    return done;
  }

  /** Resolves when the descriptor is no longer used. */
  async close(): Promise<void> {
    await this.#lastWriteBack;
    await this.#worker?.terminate();
  }
}
