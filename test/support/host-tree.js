import { closeSync, lstatSync, openSync, readdirSync, readFileSync, readlinkSync, readSync } from "node:fs";
import { rawPath } from "../../src/host/files.js";
import { splitDeviceNumber } from "../../src/util/device-number.js";
import { byPath } from "./read-tree.js";
import { referenceTree, sha256 } from "./volumes.js";

export const IS_ROOT = process.getuid() === 0;

function contentOf(path, stats) {
  if (stats.isSymbolicLink()) return { target: readlinkSync(path) };
  if (stats.isBlockDevice() || stats.isCharacterDevice())
    return { rdev: Object.values(splitDeviceNumber(stats.rdev)).join(":") };
  if (!stats.isFile()) return {};
  if (stats.size <= 2 ** 26) return { sha256: sha256(readFileSync(path)) };
  const fd = openSync(path);
  const tail = Buffer.alloc(8192);
  readSync(fd, tail, 0, 8192, stats.size - 8192);
  closeSync(fd);
  return { sha256Last8192: sha256(tail) };
}

/** Rows like those of `readTree`, for a folder. */
export function hostTree(folder) {
  const rows = new Map();
  const queue = [""];
  for (const name of queue) {
    const path = rawPath(folder + name);
    const stats = lstatSync(path);
    const { ino, uid, gid, nlink, size } = stats;
    rows.set(name || "/", {
      ino,
      mode: stats.mode.toString(8),
      uid,
      gid,
      nlink,
      size,
      mtime: Math.floor(stats.mtimeMs / 1000),
      ...contentOf(path, stats),
    });
    if (stats.isDirectory()) queue.push(...readdirSync(path, "latin1").map((inner) => `${name}/${inner}`));
  }
  return rows;
}

/** Without what a copy cannot keep. An inode number becomes the first path that has it, which shows hard links. */
export function portable(rows) {
  const sorted = [...rows].sort(([a], [b]) => (a < b ? -1 : 1));
  const firstPaths = new Map(sorted.toReversed().map(([path, { ino }]) => [ino, path]));
  const kept = sorted.filter(([, { rdev }]) => IS_ROOT || !rdev);
  return new Map(
    kept.map(([path, { ino, uid, gid, size, nlink, ...row }]) => [
      path,
      {
        ...row,
        same: firstPaths.get(ino),
        ...(IS_ROOT && { uid, gid }),
        ...(!row.mode.startsWith("4") && { size, nlink }),
      },
    ]),
  );
}

export const portableReference = (name) => portable(byPath(referenceTree(name)));
