import { errnoOf } from "../util/errors.js";
import type { Range } from "../util/ranges.js";
import type { AttributeChanges, Attributes, FileSystem } from "./file-system.js";

// The kernel asks for holes and sets times without regard to the pages that a shared mapping has changed. These
// say which bytes it has to write back before the answer is true.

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

/** GNU tar takes a file without blocks for one hole, and neither seeks nor reads. */
export const withRoomForDirtyPages = (attributes: Attributes): Attributes =>
  attributes.blocks === 0n && canBeMapped(attributes) ? { ...attributes, blocks: 1n } : attributes;
