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
    for (
      let link = directories.get(row)?.link;
      link && path.length < MAX_PATH;
      link = directories.get(row)?.link
    ) {
      row = link.from;
      path = `/${link.name}${path}`;
    }
    const top =
      inodes.ino(row) === ROOT_INO ? "" : directories.get(row)?.link ? "..." : `#${inodes.ino(row)}`;
    this.#last = { row: start, path: top + path };
    return top + path;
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
    const path = entry
      ? `${this.#ofDirectory(this.census.inodes.rowOf(entry.directory))}/${entry.name.toString("latin1")}`
      : ino === undefined
        ? undefined
        : await this.#ofInode(ino);
    return path === undefined ? undefined : Buffer.from(path, "latin1");
  }
}
