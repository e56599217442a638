import { CHUNK_SIZE, readRecord } from "../format/directory.js";
import { ROOT_INO } from "../format/ids.js";
import type { Census } from "./census.js";
import type { Finding } from "./finding.js";

/** A longer path loses its start, so that the problems of a very deep tree stay small. */
const MAX_PATH = 1024;

/** Paths for messages, in latin1. Below an orphan they start with #INODE, as they will in /lost+found. */
export class Paths {
  #last: { row: number; path: string } | undefined;

  constructor(private readonly census: Census) {}

  #ofDirectory(start: number): string {
    if (this.#last?.row === start) return this.#last.path;
    const { directories, inodes } = this.census;
    let row = start;
    let path = "";
    let link = directories.get(row)?.link;
    while (link && path.length < MAX_PATH) {
      path = `/${link.name}${path}`;
      row = link.from;
      link = directories.get(row)?.link;
    }
    if (inodes.ino(row) !== ROOT_INO) {
      // The walk has stopped either at the length limit or at an orphan.
      const top = link ? "..." : `#${inodes.ino(row)}`;
      path = top + path;
    }
    this.#last = { row: start, path };
    return path;
  }

  async #ofInode(ino: bigint): Promise<string | undefined> {
    const { directories, inodes } = this.census;
    const row = inodes.rowOf(ino);
    if (ino === ROOT_INO) return "/";
    if (directories.has(row)) return directories.get(row)?.link && this.#ofDirectory(row);
    const parent = directories.get((inodes.parents[row] ?? 0) - 1);
    if (!parent) return undefined;
    const offset = inodes.entryOffsets[row] as number;
    const chunk = Buffer.alloc(CHUNK_SIZE);
    await parent.data.readInto(BigInt(offset - (offset % CHUNK_SIZE)), chunk);
    const record = readRecord(chunk, offset % CHUNK_SIZE);
    return `${this.#ofDirectory(parent.row)}/${record.ino === ino ? record.name.toString("latin1") : "?"}`;
  }

  /** Undefined for what has no name. Ask before the repairs of a round begin. */
  async of({ ino, entry }: Pick<Finding, "ino" | "entry">): Promise<Buffer | undefined> {
    let path: string | undefined;
    if (entry) {
      const directory = this.#ofDirectory(this.census.inodes.rowOf(entry.directory));
      path = `${directory}/${entry.name.toString("latin1")}`;
    } else if (ino !== undefined) {
      path = await this.#ofInode(ino);
    }
    return path === undefined ? undefined : Buffer.from(path, "latin1");
  }
}
