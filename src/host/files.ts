import { closeSync, existsSync, fstatSync, fsyncSync, openSync, realpathSync, writeSync } from "node:fs";
import { constants } from "node:os";
import { basename, dirname } from "node:path";
import type { Range } from "../util/ranges.js";
import { lastErrno, libcFunction } from "./libc.js";
import { pathBytes, pathText } from "./path-bytes.js";

const SEEK_DATA = 3;
const SEEK_HOLE = 4;

/** The parts of an open file that are not holes; all of it where the system cannot tell. */
export function dataExtents(fd: number): Range[] {
  const { size, blocks } = fstatSync(fd, { bigint: true });
  const whole = size > 0n ? [{ start: 0n, end: size }] : [];
  if (blocks * 512n >= size) return whole;
  const seek = libcFunction("int64_t lseek(int fd, int64_t offset, int whence)");
  if (!seek) return whole;
  const extents: Range[] = [];
  for (let at = 0n; at < size; ) {
    const start = BigInt(seek(fd, at, SEEK_DATA));
    if (start < 0n) return lastErrno() === constants.errno.ENXIO ? extents : whole;
    at = BigInt(seek(fd, start, SEEK_HOLE));
    if (at <= start) return whole;
    extents.push({ start, end: at });
  }
  return extents;
}

/** Without a position, it writes at the descriptor's own. */
export function writeFully(fd: number, data: Uint8Array, position?: number): void {
  for (let done = 0; done < data.length; ) {
    done += writeSync(fd, data, done, data.length - done, position === undefined ? null : position + done);
  }
}

/** Turns a path held in latin1, one character for each byte, into what Node's file functions take. */
export const rawPath = (path: string): string | Buffer =>
  /[\x80-\xff]/.test(path) ? Buffer.from(path, "latin1") : path;

export function withOpenFile<T>(path: string | Buffer, flags: string | number, use: (fd: number) => T): T {
  const fd = openSync(path, flags);
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Puts a file, or a folder's list of names, on disk. */
export const syncPath = (path: string | Buffer): void => withOpenFile(path, "r", fsyncSync);

/**
 * The path without symlinks, as the kernel resolves it, also if its last parts do not exist yet. A ".." after
 * such a part leads nowhere, and stays. See path-bytes.ts for paths that are not UTF-8.
 */
export function realPath(path: string): string {
  const bytes = pathBytes(path);
  if (existsSync(bytes) || dirname(path) === path) return pathText(realpathSync.native(bytes, "buffer"));
  const parent = realPath(dirname(path));
  const name = basename(path);
  if (name === ".") return parent;
  return parent === "/" ? `/${name}` : `${parent}/${name}`;
}

export const isRoot = (): boolean => process.geteuid?.() === 0;
