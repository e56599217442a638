import * as fs from "node:fs";
import type { Worker } from "node:worker_threads";

/** It travels as source text, so it may use nothing but its parameters. */
export type FileWork<Input, Output> = (files: typeof fs, input: Input) => Output;

/** With this many pieces waiting, the helper will not run dry before it is asked again. */
const BACKLOG = 3;

const SOURCE = `
  const { parentPort, workerData: backlog } = process.getBuiltinModule("worker_threads");
  const [files, compiled] = [process.getBuiltinModule("fs"), {}];
  parentPort.on("message", ([source, input]) => {
    compiled[source] ??= process.getBuiltinModule("vm").runInThisContext("(" + source + ")");
    parentPort.postMessage(compiled[source](files, input));
    Atomics.sub(backlog, 0, 1);
  });
  Atomics.store(backlog, 0, 0);`;

/**
 * Shares system calls on many small files with a second core. Each piece of work goes to the helper if that
 * is about to be idle, and is otherwise done at once, so the result never depends on there being a helper.
 */
export class HelperThread {
  readonly #backlog = new Int32Array(new SharedArrayBuffer(4)).fill(BACKLOG);
  readonly #waiting: { resolve(output: unknown): void; doHere(): unknown }[] = [];
  #worker: Worker | undefined;
  #wasStarted = false;

  /** Call once the work is known to be long: a start takes as long as some thousand calls. */
  start(): void {
    if (this.#wasStarted) return;
    this.#wasStarted = true;
    if (process.getBuiltinModule("os").availableParallelism() < 2) return;
    const { Worker } = process.getBuiltinModule("worker_threads");
    try {
      this.#worker = new Worker(SOURCE, {
        eval: true,
        execArgv: [],
        workerData: this.#backlog,
        resourceLimits: { maxYoungGenerationSizeMb: 8 },
      });
    } catch {
      return;
    }
    this.#worker.on("message", (output) => {
      this.#waiting.shift()?.resolve(output);
      if (this.#waiting.length === 0) this.#worker?.unref();
    });
    // What the helper failed at is done again here, where the error can be thrown.
    this.#worker.on("error", () => {}).on("exit", () => this.#takeBack());
    this.#worker.unref();
  }

  #takeBack(): void {
    this.#worker = undefined;
    for (const { resolve, doHere } of this.#waiting.splice(0)) resolve(Promise.resolve().then(doHere));
  }

  async run<Input, Output>(work: FileWork<Input, Output>, input: Input): Promise<Output> {
    const worker = this.#worker;
    if (!worker || Atomics.load(this.#backlog, 0) >= BACKLOG) return work(fs, input);
    Atomics.add(this.#backlog, 0, 1);
    worker.ref();
    worker.postMessage([String(work), input]);
    return new Promise<unknown>((resolve) =>
      this.#waiting.push({ resolve, doHere: () => work(fs, input) }),
    ) as Promise<Output>;
  }

  /** Call when no work is under way. */
  stop(): void {
    void this.#worker?.terminate();
    this.#worker = undefined;
  }
}
