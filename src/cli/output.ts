import { fstatSync } from "node:fs";
import { isFull, writeFailure } from "../export/host-errors.js";
import { writeFully } from "../host/files.js";
import { type ExofsError, errnoOf } from "../util/errors.js";

/** Whoever read our output has left, as `head` does. That ends a command quietly. */
export class ReaderLeft extends Error {}

export function outputFailure(error: unknown): ExofsError {
  const hint = isFull(error)
    ? "The disk that it goes to is full, and what is there is incomplete. Make room, or send it to another disk."
    : "What has been written is incomplete.";
  return writeFailure(error, Buffer.from("to standard output"), hint);
}

function writeToFile(bytes: Buffer): void {
  try {
    writeFully(1, bytes);
  } catch (error) {
    throw outputFailure(error);
  }
}

/** Writes to standard output, and resolves once the bytes may be reused. */
export function outputWriter(): (bytes: Buffer) => Promise<void> | void {
  const stats = fstatSync(1);
  // For a file, Node's own stream does not finish a write that the system cuts short.
  if (stats.isFile()) return writeToFile;
  return (bytes) =>
    new Promise((resolve, reject) =>
      process.stdout.write(bytes, (error) => {
        if (!error) return resolve();
        reject(
          ["EPIPE", "ERR_STREAM_DESTROYED"].includes(errnoOf(error) ?? "")
            ? new ReaderLeft()
            : outputFailure(error),
        );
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
