import { fsyncSync } from "node:fs";
import { FileSystemSync } from "../../host/file-system-sync.js";
import { syncPath } from "../../host/files.js";
import { runAll } from "../../util/errors.js";
import { ChangesLost } from "./file-errors.js";
import type { FileLayout } from "./file-layout.js";

/** With more changed files than this, one syncfs is cheaper than an fsync of each. */
const SYNC_EACH_LIMIT = 64;

/** The data files and folders that have changed since they were last put on disk. */
export class Unsynced {
  readonly #paths = new Set<string>();
  #fileSystems: FileSystemSync[] | undefined;
  #loss: ChangesLost | undefined;

  constructor(
    private readonly layout: FileLayout,
    /**
     * Gives the descriptor of a file that is still open. Unlike a new one, it reports a failed write even if
     * another program has synced first.
     */
    private readonly descriptorOf: (path: string) => number | undefined,
  ) {}

  #openFileSystems(): FileSystemSync[] {
    const opened: FileSystemSync[] = [];
    try {
      for (const path of this.layout.fileSystems()) opened.push(new FileSystemSync(path));
      return opened;
    } catch (error) {
      for (const fileSystem of opened) fileSystem.close();
      throw error;
    }
  }

  /** Call before each change. */
  prepare(): void {
    if (this.#loss) throw this.#loss;
    this.#fileSystems ??= this.#openFileSystems();
  }

  add(path: string): void {
    this.#paths.add(path);
  }

  delete(path: string): void {
    this.#paths.delete(path);
  }

  /** A network file system may report a failed write when the file is closed, and never again. */
  noteFailedClose(path: string, error: unknown): void {
    if (this.#paths.has(path)) this.#loss ??= new ChangesLost(error);
  }

  /** False if each file still needs its own fsync. */
  #syncFileSystems(): boolean {
    const results = this.#fileSystems?.map((fileSystem) => fileSystem.sync()) ?? [];
    return results.length > 0 && results.every(Boolean);
  }

  #syncAll(): void {
    if (this.#paths.size > SYNC_EACH_LIMIT && this.#syncFileSystems()) return;
    for (const path of this.#paths) {
      const fd = this.descriptorOf(path);
      if (fd === undefined) syncPath(path);
      else fsyncSync(fd);
    }
  }

  /** After a failure the system drops the bytes, and a second try would succeed. So every later call fails too. */
  sync(): void {
    if (this.#loss) throw this.#loss;
    try {
      this.#syncAll();
    } catch (error) {
      this.#loss = new ChangesLost(error);
      throw this.#loss;
    }
    this.#paths.clear();
  }

  /** A failed job's changes are synced too, since the next job will see them and take them to be on disk. */
  #syncLeftovers(): void {
    try {
      this.#syncAll();
    } catch {
      // Nothing has been promised for these changes.
    }
  }

  close(): void {
    this.#syncLeftovers();
    const fileSystems = this.#fileSystems ?? [];
    this.#fileSystems = undefined;
    this.#paths.clear();
    runAll(...fileSystems.map((fileSystem) => () => fileSystem.close()));
  }
}
