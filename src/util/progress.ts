import { setImmediate } from "node:timers/promises";
import { CancelledError } from "./errors.js";

export interface Progress {
  task: string;
  unit: "items" | "bytes";
  done: number;
  total: number | undefined;
}

/** What every long job accepts. */
export interface JobControl {
  /** Stops the job at its next safe point, with a `CancelledError`. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

const PAUSE_EVERY_MS = 50;

/** Call where stopping leaves a state that the same job, run again, completes. */
export function stopIfCancelled({ signal }: JobControl): void {
  if (signal?.aborted) {
    throw new CancelledError("cancelled", { hint: "Run the same command again to finish." });
  }
}

/** Counts the work of one task. Each `advance` is a safe point. */
export class Meter {
  readonly #control: JobControl;
  readonly #progress: Progress;
  #pausedAt = Date.now();
  #pause: Promise<void> | undefined;

  constructor(control: JobControl, task: string, unit: Progress["unit"], total?: number) {
    this.#control = control;
    this.#progress = { task, unit, done: 0, total };
    control.onProgress?.({ ...this.#progress });
  }

  async advance(amount = 1, total = this.#progress.total): Promise<void> {
    this.#progress.done += amount;
    this.#progress.total = total;
    if (Date.now() - this.#pausedAt >= PAUSE_EVERY_MS || this.#progress.done === total) {
      this.#control.onProgress?.({ ...this.#progress });
      // A store's I/O is synchronous, so without a pause no signal handler would run.
      // Concurrent callers share one pause, which keeps them in step.
      this.#pause ??= setImmediate().then(() => {
        this.#pause = undefined;
        this.#pausedAt = Date.now();
      });
      await this.#pause;
    }
    stopIfCancelled(this.#control);
  }
}
