import { lstatSync, mkdirSync, readdirSync, rmSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { syncPath } from "../../util/files.js";
import { indexes } from "../../util/numbers.js";

export const BUCKETS = indexes(256).map((bucket) => bucket.toString(16).padStart(2, "0"));

export const databasePath = (root: string): string => join(root, "md", "osd.db");
export const bucketPath = (root: string, oid: bigint): string =>
  `${root}/dfiles/${BUCKETS[Number(oid & 0xffn)]}`;
export const dataFilePath = (root: string, pid: bigint, oid: bigint): string =>
  `${bucketPath(root, oid)}/${pid.toString(16)}.${oid.toString(16)}`;

/** "remains": a store without its database, such as one whose creation was cut. */
export type FolderKind = "absent" | "empty" | "store" | "remains" | "other-folder" | "file" | "disk";

export function classifyFolder(root: string): FolderKind {
  const stats = statSync(root, { throwIfNoEntry: false });
  if (!stats) return "absent";
  if (!stats.isDirectory()) return stats.isBlockDevice() || stats.isCharacterDevice() ? "disk" : "file";
  // lost+found: the folder may be the top of a file system of its own.
  const names = readdirSync(root).filter((name) => name !== "lost+found");
  if (names.length === 0) return "empty";
  const isFolder = (name: string) => names.includes(name) && statSync(join(root, name)).isDirectory();
  if (isFolder("md") && statSync(databasePath(root), { throwIfNoEntry: false })?.isFile()) return "store";
  const isStorePart = (name: string) =>
    ["md", "dfiles", "stranded"].includes(name) &&
    isFolder(name) &&
    readdirSync(join(root, name)).every((inner) => name === "dfiles" && BUCKETS.includes(inner));
  return names.every(isStorePart) ? "remains" : "other-folder";
}

/** Makes the folders that are missing, and puts them on disk. */
export function createFolders(root: string): void {
  const firstCreated = mkdirSync(root, { recursive: true });
  const folders = ["md", "stranded", "dfiles", ...BUCKETS.map((bucket) => `dfiles/${bucket}`)];
  for (const folder of folders) mkdirSync(join(root, folder), { recursive: true });
  for (const folder of ["dfiles", "."]) syncPath(join(root, folder));
  for (let path = root; firstCreated && path.length >= firstCreated.length; path = dirname(path)) {
    syncPath(dirname(path));
  }
}

/** Removes every data file. A bucket that is a symlink leads out of the store, so only the link goes. */
export function wipeDataFiles(root: string): void {
  for (const folder of ["stranded", ...BUCKETS.map((bucket) => `dfiles/${bucket}`)]) {
    const path = join(root, folder);
    if (!lstatSync(path).isDirectory()) {
      rmSync(path);
      mkdirSync(path);
    }
    const names = readdirSync(path, "buffer");
    for (const name of names) rmSync(Buffer.concat([Buffer.from(`${path}/`), name]), { recursive: true });
    if (names.length > 0) syncPath(path);
  }
}
