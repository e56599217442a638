import { fstatSync } from "node:fs";
import { errnoOf } from "../util/errors.js";
import { writeFully } from "../util/files.js";

/** Whoever read our output has left, as `head` does. That ends a command quietly. */
export class ReaderLeft extends Error {}

/** Writes to standard output, and resolves once the bytes may be reused. */
export function outputWriter(): (bytes: Buffer) => Promise<void> | void {
  const stats = fstatSync(1);
  // For a file, Node's own stream does not finish a write that the system cuts short.
  if (stats.isFile()) return (bytes) => writeFully(1, bytes);
  return (bytes) =>
    new Promise((resolve, reject) =>
      process.stdout.write(bytes, (error) => {
        if (!error) return resolve();
        reject(["EPIPE", "ERR_STREAM_DESTROYED"].includes(errnoOf(error) ?? "") ? new ReaderLeft() : error);
      }),
    );
}

const GATHERED_CHARACTERS = 32 << 10;

/** Many lines, in few writes, and no faster than they are read. */
export class LineOutput {
  readonly #write = outputWriter();
  #text = "";

  add(line: string): Promise<void> | void {
    this.#text += `${line}\n`;
    if (this.#text.length >= GATHERED_CHARACTERS) return this.flush();
  }

  flush(): Promise<void> | void {
    const bytes = Buffer.from(this.#text);
    this.#text = "";
    return this.#write(bytes);
  }
}
