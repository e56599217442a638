import type { Inode } from "../format/inode.js";
import { type FileWork, HelperThread } from "../util/helper-thread.js";
import { hostReason } from "./host-errors.js";
import type { Item, Property } from "./sink.js";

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

/** Without a property, the file failed and nothing is left of it. */
type Failure = [index: number, property?: Property, error?: Partial<NodeJS.ErrnoException>];

const writeFiles: FileWork<Batch, Failure[]> = (files, { list, bytes }) => {
  const failures: Failure[] = [];
  const set = (index: number, property: Property, call: () => void) => {
    try {
      call();
      return true;
    } catch (error) {
      const { code, errno, message } = error as NodeJS.ErrnoException;
      failures.push([index, property, { code, errno, message }]);
      return false;
    }
  };
  let at = 0;
  for (const [index, { path, mode, owner, needsChmod, atime, mtime, length }] of list.entries()) {
    const raw = /[\x80-\xff]/.test(path) ? Buffer.from(path, "latin1") : path;
    const before = failures.length;
    let isMade = false;
    try {
      const fd = files.openSync(raw, "wx", needsChmod ? 0o600 : mode);
      isMade = true;
      try {
        if (length > 0 && files.writeSync(fd, bytes, at, length) < length) throw new Error("cut short");
        // A file that stays root's must not be set-user-ID.
        const isOwned = !owner || set(index, "owner", () => files.fchownSync(fd, ...owner));
        if (needsChmod) set(index, "mode", () => files.fchmodSync(fd, isOwned ? mode : mode & 0o1777));
        set(index, "times", () => files.futimesSync(fd, String(atime), String(mtime)));
      } finally {
        files.closeSync(fd);
      }
    } catch {
      failures.splice(before, Infinity, [index]);
      try {
        if (isMade) files.unlinkSync(raw);
      } catch {
        // The second try meets the same trouble, and reports it.
      }
    }
    at += length;
  }
  return failures;
};

type Step = () => Promise<void> | void;

interface Callbacks extends Pick<Item, "onUnset"> {
  /** Called, some time later, if the file could not be written. */
  retry: Step;
}

/** Writes small files in batches, on two cores. */
export class SmallFiles {
  readonly #helper = new HelperThread();
  readonly #underWay: Step[] = [];
  #files: { file: SmallFile; bytes: Buffer; callbacks: Callbacks }[] = [];
  #afterwards: Step[] = [];
  #bytes = 0;

  add(file: SmallFile, bytes: Buffer, callbacks: Callbacks): Promise<void> | void {
    this.#files.push({ file, bytes, callbacks });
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
      for (const [index, property, error] of await failed) {
        const callbacks = files[index]?.callbacks;
        if (property) callbacks?.onUnset(property, hostReason(Object.assign(new Error(), error)));
        else await callbacks?.retry();
      }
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
