import { readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { realPath } from "./files.js";

export interface MountEntry {
  /** "major:minor", which no two mounted file systems share. */
  device: string;
  at: string;
  type: string;
  isReadOnly: boolean;
}

const unescaped = (field: string) =>
  field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));

/** The mounts that a process sees. Of those at one place, the last is on top. */
export function mountTable(pid: number | "self" = "self"): MountEntry[] {
  const lines = readFileSync(`/proc/${pid}/mountinfo`, "utf8").split("\n").filter(Boolean);
  return lines.map((line) => {
    const fields = line.split(" ");
    const device = fields[2] ?? "";
    const at = fields[4] ?? "";
    const type = fields[fields.indexOf("-", 6) + 1] ?? "";
    return { device, at: unescaped(at), type, isReadOnly: fields[5]?.split(",")[0] === "ro" };
  });
}

/** The mount on top at an absolute path. One whose process has died cannot be asked where it is, so its own name is tried first. */
export function mountAt(at: string): MountEntry | undefined {
  const onTop = (path: string) => mountTable().findLast((entry) => entry.at === path);
  return onTop(join(realPath(dirname(at)), basename(at))) ?? onTop(realPath(at));
}
