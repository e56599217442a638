import { readdirSync, readFileSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { basename } from "node:path";
import { printable } from "../../util/text.js";

// Processes come and go while /proc is read, and those of other users are closed to us.
function orElse<T>(fallback: T, read: () => T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

/**
 * The other processes that have this file open, as "tgtd (process 123)". osc-osd holds no lock between
 * commands, so its open database is the only sign that it is running.
 */
export function processesHolding(path: string): string[] {
  const file = statSync(path, { bigint: true });
  const name = `/${basename(realpathSync(path))}`;
  const isThatFile = (link: string) => {
    // The name comes first because a stat of some other open file could hang on a dead mount.
    if (!readlinkSync(link).endsWith(name)) return false;
    const { dev, ino } = statSync(link, { bigint: true });
    return dev === file.dev && ino === file.ino;
  };
  return orElse([], () => readdirSync("/proc"))
    .filter((pid) => /^\d+$/.test(pid) && Number(pid) !== process.pid)
    .filter((pid) =>
      orElse([], () => readdirSync(`/proc/${pid}/fd`)).some((fd) =>
        orElse(false, () => isThatFile(`/proc/${pid}/fd/${fd}`)),
      ),
    )
    .map((pid) => {
      const command = orElse("a program", () => printable(readFileSync(`/proc/${pid}/comm`).subarray(0, -1)));
      return `${command} (process ${pid})`;
    });
}
