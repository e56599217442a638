import { readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { constants } from "node:os";
import { basename } from "node:path";
import { realPath, withOpenFile } from "../../../host/files.js";
import { lastErrno, libcFunction } from "../../../host/libc.js";
import { pathText } from "../../../host/path-bytes.js";
import { listed, printable } from "../../../util/text.js";
import { OsdError } from "../../errors.js";

// Processes come and go while /proc is read, and those of other users are closed to us.
function orElse<T>(fallback: T, read: () => T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

function describeProcess(pid: string): string {
  const command = orElse("a program", () => printable(readFileSync(`/proc/${pid}/comm`).subarray(0, -1)));
  return `${command} (process ${pid})`;
}

/**
 * The other processes that have this file open, as "tgtd (process 123)", also if it has been deleted under them.
 * osc-osd holds no lock between commands, so its open database is the only sign that it is running.
 */
export function processesHolding(path: string): string[] {
  const file = statSync(path, { bigint: true, throwIfNoEntry: false });
  const real = realPath(path);
  const name = `/${basename(real)}`;
  const isThatFile = (link: string) => {
    const target = pathText(readlinkSync(link, "buffer"));
    if (!file) return target === `${real} (deleted)`;
    // The name comes first because a stat of some other open file could hang on a dead mount.
    if (!target.endsWith(name)) return false;
    const { dev, ino } = statSync(link, { bigint: true });
    return dev === file.dev && ino === file.ino;
  };
  const namesIn = (folder: string) => orElse([], () => readdirSync(folder));
  const hasItOpen = (pid: string) =>
    namesIn(`/proc/${pid}/fd`).some((fd) => orElse(false, () => isThatFile(`/proc/${pid}/fd/${fd}`)));
  const otherProcesses = namesIn("/proc").filter((pid) => /^\d+$/.test(pid) && Number(pid) !== process.pid);
  return otherProcesses.filter(hasItOpen).map(describeProcess);
}

/** SQLite's exclusive lock ends at this byte. Its lesser locks for writing end before it. */
const LAST_LOCKED_BYTE = 0x400001ff;

/** Whether a process has SQLite's exclusive lock on this file. Asking SQLite would take a lock. */
export function isLockedExclusively(path: string): boolean {
  const { ino } = statSync(path, { bigint: true });
  // On some file systems /proc/locks has another device number than stat gives. So this matches the inode number
  // alone, and then checks that the lock's process has this file open.
  const pattern = new RegExp(
    `: POSIX +ADVISORY +WRITE +(\\d+) +\\w+:\\w+:${ino} +\\d+ +${LAST_LOCKED_BYTE}$`,
    "gm",
  );
  const locks = [...orElse("", () => readFileSync("/proc/locks", "latin1")).matchAll(pattern)];
  const isHidden = (pid: string) => orElse(true, () => !readdirSync(`/proc/${pid}/fd`));
  const holders = locks.length > 0 ? processesHolding(path) : [];
  return locks.some(([, pid = ""]) => isHidden(pid) || holders.includes(describeProcess(pid)));
}

const F_TEST = 3;

/** Whether the file system knows of a lock on the file, on any host. Asking drops this process's own locks on it. */
export function isLockedElsewhere(path: string): boolean {
  const lockf = libcFunction("int lockf(int fd, int command, long length)");
  if (!lockf) return orElse(false, () => isLockedExclusively(path));
  const { EACCES, EAGAIN } = constants.errno;
  const isLocked = (fd: number) => lockf(fd, F_TEST, 0) !== 0 && [EACCES, EAGAIN].includes(lastErrno());
  return orElse(false, () => withOpenFile(path, "r", isLocked));
}

export function inUse(address: string, holders: readonly string[]): OsdError {
  return new OsdError("busy", address, `the store is in use by ${listed(holders) || "another command"}`, {
    hint: "Stop that first, or wait until it ends. A running target can be reached by its iscsi:// address.",
  });
}
