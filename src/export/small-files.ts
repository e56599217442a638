import type { Inode } from "../format/inode.js";
import { type FileWork, HelperThread } from "../util/helper-thread.js";

const BATCH = { files: 32, bytes: 1 << 20 };
const BATCHES_AHEAD = 5;

export interface SmallFile extends Pick<Inode, "mode" | "atime" | "mtime"> {
  /** In latin1. */
  path: string;
  /** Undefined where a new file has the right one. */
  owner: [uid: number, gid: number] | undefined;
  /** The umask or a change of owner would alter the mode. */
  needsChmod: boolean;
  length: number;
}

interface Batch {
  list: SmallFile[];
  bytes: Uint8Array;
}

/** Gives the indexes of the files that failed. Nothing is left of those. */
const writeFiles: FileWork<Batch, number[]> = (files, { list, bytes }) => {
  const failed: number[] = [];
  let at = 0;
  for (const [index, { path, mode, owner, needsChmod, atime, mtime, length }] of list.entries()) {
    const raw = /[\x80-\xff]/.test(path) ? Buffer.from(path, "latin1") : path;
    let fd: number | undefined;
    try {
      fd = files.openSync(raw, "wx", needsChmod ? 0o600 : mode);
      if (length > 0 && files.writeSync(fd, bytes, at, length) < length) throw new Error("cut short");
      if (owner) files.fchownSync(fd, ...owner);
      if (needsChmod) files.fchmodSync(fd, mode);
      files.futimesSync(fd, String(atime), String(mtime));
    } catch {
      failed.push(index);
      if (fd !== undefined) files.unlinkSync(raw);
    }
    if (fd !== undefined) files.closeSync(fd);
    at += length;
  }
  return failed;
};

type Step = () => Promise<void> | void;

/** Writes small files in batches, on two cores. */
export class SmallFiles {
  readonly #helper = new HelperThread();
  readonly #underWay: Step[] = [];
  #files: { file: SmallFile; bytes: Buffer; retry: Step }[] = [];
  #afterwards: Step[] = [];
  #bytes = 0;

  /** `retry` is called, some time later, if the file could not be written. */
  add(file: SmallFile, bytes: Buffer, retry: Step): Promise<void> | void {
    this.#files.push({ file, bytes, retry });
    this.#bytes += bytes.length;
    if (this.#files.length >= BATCH.files || this.#bytes >= BATCH.bytes) return this.#send(BATCHES_AHEAD);
  }

  /** Runs `step` once all files so far are there. */
  afterwards(step: Step): Promise<void> | void {
    if (this.#afterwards.push(step) >= BATCH.files) return this.#send(BATCHES_AHEAD);
  }

  async #send(ahead: number): Promise<void> {
    const [files, afterwards] = [this.#files, this.#afterwards];
    [this.#files, this.#afterwards, this.#bytes] = [[], [], 0];
    if (this.#underWay.length >= BATCHES_AHEAD) this.#helper.start();
    const list = files.map(({ file }) => file);
    const failed = this.#helper.run(writeFiles, {
      list,
      bytes: Buffer.concat(files.map(({ bytes }) => bytes)),
    });
    failed.catch(() => {});
    this.#underWay.push(async () => {
      for (const index of await failed) await files[index]?.retry();
      for (const step of afterwards) await step();
    });
    while (this.#underWay.length > ahead) await this.#underWay.shift()?.();
  }

  finish(): Promise<void> {
    return this.#send(0);
  }

  /** Waits for what is under way, so that no file is left half written. */
  async close(): Promise<void> {
    await Promise.allSettled(this.#underWay.splice(0).map(async (step) => step()));
    this.#helper.stop();
  }
}
