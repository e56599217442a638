import * as fs from "node:fs";
import { dirname } from "node:path";
import { rawPath } from "../../src/host/files.js";
import { mkfs } from "../../src/index.js";
import { MemoryOsd } from "./memory-osd.js";
import { PID, scratchFolder } from "./volumes.js";

/** A folder with these files. Paths are in latin1, and a value is the content, `{ link }` or `{ symlink }`. */
export function folderOf(files, folder = scratchFolder()) {
  for (const [name, content] of Object.entries(files)) {
    const path = rawPath(`${folder}/${name}`);
    fs.mkdirSync(rawPath(dirname(`${folder}/${name}`)), { recursive: true });
    if (typeof content === "string") fs.writeFileSync(path, content);
    else if (content.symlink) fs.symlinkSync(content.symlink, path);
    else fs.linkSync(rawPath(`${folder}/${content.link}`), path);
  }
  return folder;
}

/** The content of each regular file, by path. */
export function filesIn(folder, prefix = "") {
  const entries = fs.readdirSync(rawPath(folder), "latin1").flatMap((name) => {
    const stats = fs.lstatSync(rawPath(`${folder}/${name}`));
    if (stats.isDirectory()) return Object.entries(filesIn(`${folder}/${name}`, `${prefix}${name}/`));
    return stats.isFile() ? [[prefix + name, fs.readFileSync(rawPath(`${folder}/${name}`), "utf8")]] : [];
  });
  return Object.fromEntries(entries);
}

/** Devices in memory that hold the folder. */
export async function volumeOf(rootdir, { count = 1, ...options } = {}) {
  const osds = Array.from({ length: count }, (_, index) => new MemoryOsd(`osd${index}`));
  await mkfs({ pid: PID, devices: osds.map((device) => ({ device, format: true })), rootdir, ...options });
  return osds;
}
