import { isatty } from "node:tty";
import { Chalk, type ChalkInstance } from "chalk";
import type { JobControl } from "../util/progress.js";
import { ProgressBar } from "./progress-bar.js";

const isCapable = (fd: number) => isatty(fd) && process.env.TERM !== "dumb";
const paintFor = (fd: number) => new Chalk({ level: isCapable(fd) && !process.env.NO_COLOR ? 1 : 0 });

/** Rows as lines, with the columns aligned. */
export function aligned(rows: readonly (readonly string[])[], indent = ""): string {
  const width = (column: number) =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0);
  const widths = (rows[0] ?? []).map((_, column) => width(column));
  const lineOf = (row: readonly string[]) => {
    const cells = row.map((cell, column) => cell.padEnd(widths[column] ?? 0));
    return indent + cells.join("  ").trimEnd();
  };
  return rows.map(lineOf).join("\n");
}

/** A command's way to the user: results on standard output; messages, questions and progress on standard error. */
export class Terminal {
  /** For standard output. */
  readonly paint: ChalkInstance = paintFor(1);
  readonly isInteractive: boolean = isatty(0) && isatty(2);
  readonly #errorPaint = paintFor(2);
  readonly #bar = isCapable(2) ? new ProgressBar(process.stderr) : undefined;
  readonly #cancel = new AbortController();

  constructor(readonly program: string) {}

  /** For a job that stops at a safe point on Ctrl-C. A second Ctrl-C ends it at once. */
  control(): JobControl {
    for (const signal of ["SIGINT", "SIGTERM"]) {
      if (process.listenerCount(signal) === 0) process.once(signal, () => this.#cancel.abort());
    }
    return { signal: this.#cancel.signal, onProgress: this.#bar?.update.bind(this.#bar) };
  }

  clearProgress(): void {
    this.#bar?.clear();
  }

  print(text: string): void {
    this.clearProgress();
    process.stdout.write(`${text}\n`);
  }

  tell(message: string, hint?: string): void {
    this.clearProgress();
    process.stderr.write(`${this.program}: ${message}\n${hint ? `${hint.replace(/^/gm, "  ")}\n` : ""}`);
  }

  warn(message: string, hint?: string): void {
    this.tell(`${this.#errorPaint.yellow("warning:")} ${message}`, hint);
  }

  fail(message: string, hint?: string): void {
    this.tell(this.#errorPaint.red(message), hint);
  }

  /** One line of answer, in lower case. Undefined after Ctrl-C or at the end of input, which cancel. */
  async ask(question: string): Promise<string | undefined> {
    this.clearProgress();
    const { createInterface } = await import("node:readline");
    const lines = createInterface({ input: process.stdin, output: process.stderr });
    const answer = await new Promise<string | undefined>((resolve) => {
      lines.once("close", () => resolve(undefined)).question(`${question} `, resolve);
    });
    lines.close();
    if (answer !== undefined) return answer.trim().toLowerCase();
    process.stderr.write("\n");
    this.#cancel.abort();
    return undefined;
  }
}
