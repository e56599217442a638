import type { Worker } from "node:worker_threads";
import type { FileJob } from "./file-job.js";
import { startThread } from "./start-thread.js";

/** With this many pieces waiting, the helper will not run dry before it is asked again. */
const MAX_BACKLOG = 3;

/** Each takes descriptors of its own, and a volume may have many stores. */
const MAX_THREADS = 6;

class Thread {
  /** The running threads, which all `HelperThread`s share. */
  static readonly all = new Set<Thread>();
  users = 0;
  /** How many pieces of work are unfinished. It counts as full until the thread has started. */
  readonly #backlog = new Int32Array(new SharedArrayBuffer(4)).fill(MAX_BACKLOG);
  readonly #waiting: { resolve(output: unknown): void; runOnMainThread(): unknown }[] = [];
  readonly #worker: Worker;

  constructor() {
    this.#worker = startThread("helper", {
      workerData: this.#backlog,
      resourceLimits: { maxYoungGenerationSizeMb: 8 },
    });
    this.#worker.on("message", (output) => {
      this.#waiting.shift()?.resolve(output);
      if (this.#waiting.length === 0) this.#worker.unref();
    });
    // What the helper failed at is done again here, where the error can be thrown.
    this.#worker.on("error", () => {}).on("exit", () => this.#takeBack());
    this.#worker.unref();
    Thread.all.add(this);
  }

  get isReady(): boolean {
    return Thread.all.has(this) && Atomics.load(this.#backlog, 0) < MAX_BACKLOG;
  }

  #takeBack(): void {
    Thread.all.delete(this);
    for (const { resolve, runOnMainThread } of this.#waiting.splice(0))
      resolve(Promise.resolve().then(runOnMainThread));
  }

  run<Input, Output>(job: FileJob<Input, Output>, input: Input): Promise<Output> {
    Atomics.add(this.#backlog, 0, 1);
    this.#worker.ref();
    this.#worker.postMessage([job.name, input]);
    return new Promise<unknown>((resolve) =>
      this.#waiting.push({ resolve, runOnMainThread: () => job.run(input) }),
    ) as Promise<Output>;
  }

  end(): void {
    Thread.all.delete(this);
    void this.#worker.terminate();
  }
}

/** Starts a new thread while a core is free, and otherwise gives the one with the fewest users. */
function findThread(): Thread | undefined {
  const cores = process.getBuiltinModule("os").availableParallelism();
  try {
    if (Thread.all.size < Math.min(MAX_THREADS, cores - 1)) return new Thread();
  } catch {
    // The system allows no more threads. The work still gets done, only more slowly.
  }
  return [...Thread.all].sort((a, b) => a.users - b.users)[0];
}

/**
 * Shares system calls on many small files with a second core. Each piece of work goes to the helper if that
 * is about to be idle, and is otherwise done at once, so the result never depends on there being a helper.
 */
export class HelperThread {
  #thread: Thread | undefined;
  #wasStarted = false;

  /** Whether the next piece of work would go to the helper. */
  get isReady(): boolean {
    return this.#thread?.isReady ?? false;
  }

  /** Call once the work is known to be long: a start takes as long as some thousand calls. */
  start(): void {
    if (this.#wasStarted) return;
    this.#wasStarted = true;
    this.#thread = findThread();
    if (this.#thread) this.#thread.users++;
  }

  async run<Input, Output>(job: FileJob<Input, Output>, input: Input): Promise<Output> {
    return this.#thread?.isReady ? this.#thread.run(job, input) : job.run(input);
  }

  /** Call when no work is under way. */
  stop(): void {
    if (!this.#thread) return;
    this.#thread.users--;
    if (this.#thread.users === 0) this.#thread.end();
    this.#thread = undefined;
  }
}
