import { errnoOf } from "../util/errors.js";
import type { Range } from "../util/ranges.js";
import type { AttributeChanges, Attributes, FileSystem } from "./file-system.js";

// The kernel seeks for holes and sets times without first writing back the pages that a shared mapping has
// changed. The functions here tell which bytes it has to write back before such a request can be answered.

const TYPE_BITS = 0o170000;
const REGULAR_FILE = 0o100000;

const canBeMapped = ({ mode, size }: Attributes) => (mode & TYPE_BITS) === REGULAR_FILE && size > 0n;

/** The hole that the answer to a seek would skip or point at. */
export async function holeAtSeek(
  files: FileSystem,
  ino: bigint,
  offset: bigint,
  wanted: "data" | "hole",
): Promise<Range | undefined> {
  const start = await files.seek(ino, offset, "hole");
  const { size } = await files.stat(ino);
  if (start >= size || (wanted === "data" && start > offset)) return undefined;
  try {
    return { start, end: await files.seek(ino, start, "data") };
  } catch (error) {
    if (errnoOf(error) !== "ENXIO") throw error;
    return { start, end: size };
  }
}

/** The bytes whose later write-back would override this change. During a truncation the kernel writes nothing back. */
export async function rangeBehindTime(
  files: FileSystem,
  ino: bigint,
  { mtime, size }: AttributeChanges,
): Promise<Range | undefined> {
  if (mtime === undefined || size !== undefined) return undefined;
  const attributes = await files.stat(ino);
  return canBeMapped(attributes) ? { start: 0n, end: attributes.size } : undefined;
}

/** More files than a program that unpacks an archive works on at once. */
const REMEMBERED_FILES = 1024;
const SMALLEST_PAGE = 4096;

/**
 * New files that cannot have dirty pages, because the kernel has cached none: it caches a page only when it reads
 * it, or when a write fills it. Knowing them saves a write-back for each mtime that tar sets on a small file.
 */
export class UncachedFiles {
  readonly #files = new Set<bigint>();

  has(ino: bigint): boolean {
    return this.#files.has(ino);
  }

  noteNew(ino: bigint): void {
    if (this.#files.size >= REMEMBERED_FILES) this.#files.clear();
    this.#files.add(ino);
  }

  noteRead(ino: bigint): void {
    this.#files.delete(ino);
  }

  noteWrite(ino: bigint, length: number): void {
    if (length >= SMALLEST_PAGE) this.#files.delete(ino);
  }
}

/** Reports at least one block. GNU tar takes a file without blocks for one hole, and would miss its dirty pages. */
export const withRoomForDirtyPages = (attributes: Attributes): Attributes =>
  attributes.blocks === 0n && canBeMapped(attributes) ? { ...attributes, blocks: 1n } : attributes;
