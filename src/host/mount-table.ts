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
    const [, , device = "", , at = "", options = ""] = fields;
    // Any number of optional fields follow those six, and a "-" ends them.
    const type = fields[fields.indexOf("-", 6) + 1] ?? "";
    return { device, at: unescaped(at), type, isReadOnly: options.split(",")[0] === "ro" };
  });
}

/**
 * The topmost mount at an absolute path. A mount point whose server has died cannot be resolved, so the first try
 * resolves only its parent.
 */
export function mountAt(at: string): MountEntry | undefined {
  const onTop = (path: string) => mountTable().findLast((entry) => entry.at === path);
  return onTop(join(realPath(dirname(at)), basename(at))) ?? onTop(realPath(at));
}
