import { readFileSync } from "node:fs";
import { realPath } from "../../host/files.js";
import type { Word } from "../getopt.js";
import { parseMountOptions } from "../mount/mount-options.js";

const TYPES = ["exofs", "fuse.exofs"];
/**
 * The mount options that find the volume; `undefined` stands for a further device. Options that say what a repair
 * may overwrite are never taken from fstab.
 */
const FINDING_OPTIONS = ["pid", "osdname", "scan", "timeout", undefined];

/** A blank in a field is written as \040. */
const decodeField = (field: string) =>
  field.replace(/\\(0[0-7]{2}|134)/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));

function readFstab(): string {
  try {
    return readFileSync(process.env.FSTAB_FILE ?? "/etc/fstab", "utf8");
  } catch {
    return "";
  }
}

/** For each volume that fstab mounts from this source, the options by which the mount finds it. */
export function volumesInFstab(source: string): Word[][] {
  const volumes = new Map<string, Word[]>();
  for (const line of readFstab().split("\n")) {
    const [first = "", , type = "", options = ""] = line.trim().split(/\s+/).map(decodeField);
    if (first.startsWith("#") || !TYPES.includes(type)) continue;
    // fsck(8) resolves symlinks in the source.
    if (first !== source && realPath(first) !== realPath(source)) continue;
    const { words } = parseMountOptions([options], { defaultFlags: [], sloppy: true });
    const finding = words.filter(({ option }) => FINDING_OPTIONS.includes(option));
    volumes.set(JSON.stringify(finding), finding);
  }
  return [...volumes.values()];
}
