import { closeSync, constants, openSync, readFileSync } from "node:fs";
import { IN_FLIGHT } from "../../util/concurrency.js";
import { errnoOf } from "../../util/errors.js";

/** Of one store, enough for the commands in flight. */
const EACH = IN_FLIGHT + 8;
/** Of all stores together. The least is also taken where the limit is unknown. */
const ALL = { least: 16, most: 512 };

interface OpenFile {
  fd: number;
  path: string;
  isWritable: boolean;
  keeper: OpenFiles;
}

/** Oldest first. */
const everyOpen = new Set<OpenFile>();
let allowed: number | undefined;

/** A quarter of the process's limit, which leaves the rest to databases, sockets and a job's own files. */
function allowance(): number {
  try {
    const limit = /^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))?.[1];
    return Math.max(ALL.least, Math.min(ALL.most, Number(limit ?? Infinity) / 4));
  } catch {
    return ALL.least;
  }
}

function isFull(): boolean {
  if (everyOpen.size < ALL.least) return false;
  allowed ??= allowance();
  return everyOpen.size >= allowed;
}

/** The data files that one store keeps open. A descriptor is good until any store opens another. */
export class OpenFiles {
  readonly #files = new Map<string, OpenFile>();

  /** The failure belongs to the file's own store, and not to the one that needed a descriptor. */
  constructor(private readonly onFailedClose: (path: string, error: unknown) => void) {}

  get(path: string, forWriting: boolean): number | undefined {
    const file = this.#files.get(path);
    return file?.isWritable || !forWriting ? file?.fd : undefined;
  }

  open(path: string, flags: number): number {
    this.forget(path);
    const [oldest] = this.#files.size >= EACH ? this.#files.values() : isFull() ? everyOpen : [];
    oldest?.keeper.forget(oldest.path);
    try {
      const fd = openSync(path, flags, 0o666);
      const file = { fd, path, isWritable: (flags & constants.O_RDWR) !== 0, keeper: this };
      this.#files.set(path, file);
      everyOpen.add(file);
      return fd;
    } catch (error) {
      if (errnoOf(error) !== "EMFILE" || everyOpen.size === 0) throw error;
      allowed = everyOpen.size / 2;
      for (const file of everyOpen) file.keeper.forget(file.path);
      return this.open(path, flags);
    }
  }

  forget(path: string): void {
    const file = this.#files.get(path);
    if (!file) return;
    this.#files.delete(path);
    everyOpen.delete(file);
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
