import { closeSync, constants, openSync, readFileSync } from "node:fs";
import { IN_FLIGHT } from "../../util/concurrency.js";
import { errnoOf } from "../../util/errors.js";

/** Enough for the commands in flight. */
const MAX_OPEN_PER_STORE = IN_FLIGHT + 8;
/** The bounds of the allowance for all stores together. `least` also applies where the process's limit is unknown. */
const MAX_OPEN_IN_ALL = { least: 16, most: 512 };

interface OpenFile {
  fd: number;
  path: string;
  isWritable: boolean;
  owner: OpenFiles;
}

/** Oldest first. */
const allOpenFiles = new Set<OpenFile>();
let allowed: number | undefined;

/** A quarter of the process's limit, which leaves the rest to databases, sockets and a job's own files. */
function allowance(): number {
  try {
    const limit = /^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))?.[1];
    return Math.max(MAX_OPEN_IN_ALL.least, Math.min(MAX_OPEN_IN_ALL.most, Number(limit ?? Infinity) / 4));
  } catch {
    return MAX_OPEN_IN_ALL.least;
  }
}

function isFull(): boolean {
  if (allOpenFiles.size < MAX_OPEN_IN_ALL.least) return false;
  allowed ??= allowance();
  return allOpenFiles.size >= allowed;
}

/** The data files that one store keeps open. A descriptor is good until any store opens another. */
export class OpenFiles {
  readonly #files = new Map<string, OpenFile>();

  /** The failure belongs to the file's own store, and not to the one that needed a descriptor. */
  constructor(private readonly onFailedClose: (path: string, error: unknown) => void) {}

  get(path: string, forWriting: boolean): number | undefined {
    const file = this.#files.get(path);
    if (!file || (forWriting && !file.isWritable)) return undefined;
    return file.fd;
  }

  /** Closes the oldest file, if this store or all of them together are at their limit. */
  #makeRoom(): void {
    let oldest: OpenFile | undefined;
    if (this.#files.size >= MAX_OPEN_PER_STORE) [oldest] = this.#files.values();
    else if (isFull()) [oldest] = allOpenFiles;
    oldest?.owner.forget(oldest.path);
  }

  open(path: string, flags: number): number {
    this.forget(path);
    this.#makeRoom();
    try {
      const fd = openSync(path, flags, 0o666);
      const file = { fd, path, isWritable: (flags & constants.O_RDWR) !== 0, owner: this };
      this.#files.set(path, file);
      allOpenFiles.add(file);
      return fd;
    } catch (error) {
      if (errnoOf(error) !== "EMFILE" || allOpenFiles.size === 0) throw error;
      allowed = allOpenFiles.size / 2;
      for (const file of allOpenFiles) file.owner.forget(file.path);
      return this.open(path, flags);
    }
  }

  forget(path: string): void {
    const file = this.#files.get(path);
    if (!file) return;
    this.#files.delete(path);
    allOpenFiles.delete(file);
    try {
      closeSync(file.fd);
    } catch (error) {
      this.onFailedClose(path, error);
    }
  }

  close(): void {
    for (const path of this.#files.keys()) this.forget(path);
  }
}
