import type { Progress } from "../util/progress.js";
import { byteSize } from "../util/text.js";

/** Work that ends sooner gets no bar. */
const QUIET_MS = 300;
const BAR_WIDTH = 20;

function duration(seconds: number): string {
  const pad = (value: number) => String(Math.floor(value)).padStart(2, "0");
  const hours = seconds >= 3600 ? `${Math.floor(seconds / 3600)}:` : "";
  return `${hours}${pad((seconds / 60) % 60)}:${pad(seconds % 60)}`;
}

export function progressLine({ task, unit, done, total }: Progress, elapsedSeconds: number): string {
  const amount = (value: number) =>
    unit === "bytes" ? byteSize(Math.round(value)) : Math.round(value).toLocaleString("en-US");
  const rate = done / elapsedSeconds;
  if (!total) return `${task}  ${amount(done)}  ${amount(rate)}/s`;
  const share = Math.min(1, done / total);
  const bar = "#".repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, "-");
  const left = done > 0 ? `  ${duration(Math.ceil(Math.max(0, total - done) / rate))} left` : "";
  return `${task} [${bar}] ${String(Math.floor(share * 100)).padStart(3)}%  ${amount(rate)}/s${left}`;
}

/** One line on a terminal, redrawn in place. */
export class ProgressBar {
  readonly #created = Date.now();
  #task = "";
  #taskStarted = 0;
  #shown = false;

  constructor(private readonly stream: NodeJS.WriteStream) {}

  update(progress: Progress): void {
    const now = Date.now();
    if (progress.task !== this.#task || progress.done === 0) {
      this.#task = progress.task;
      this.#taskStarted = now;
    }
    if (now - this.#created < QUIET_MS) return;
    const line = progressLine(progress, Math.max(0.001, (now - this.#taskStarted) / 1000));
    this.stream.write(`\r${line.slice(0, (this.stream.columns || 80) - 1)}\x1b[K`);
    this.#shown = true;
  }

  clear(): void {
    if (this.#shown) this.stream.write("\r\x1b[K");
    this.#shown = false;
  }
}
