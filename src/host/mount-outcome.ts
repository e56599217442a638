import { closeSync, constants, openSync, readdirSync, readlinkSync, readSync, unlinkSync } from "node:fs";
import { writeFully } from "./files.js";

// umount(8) is not the parent of a mount's process, so it cannot get that process's exit code. Instead the process
// writes its outcome to a deleted file. The same user, or root, opens that file through /proc before unmounting,
// and can still read it after the process has ended.

/** In memory, and never unmounted. */
const PREFIX = "/dev/shm/exofs-outcome-";
/** The file's first byte. After `failed` comes the reason, as text. */
const State = { running: 0, clean: 1, failed: 2 };
const SIZE = 4096;

export type Outcome = { state: "running" | "clean" } | { state: "failed"; reason: string };

/** In the serving process. Gives the function that records how the mount has ended: with a reason, or cleanly. */
export function offerOutcome(): (reason?: string) => void {
  const path = PREFIX + crypto.randomUUID();
  let fd: number | undefined;
  try {
    fd = openSync(path, "wx+", 0o600);
    unlinkSync(path);
    // Allocate the space now, so that writing the outcome cannot fail.
    writeFully(fd, Buffer.alloc(SIZE), 0);
  } catch {
    // The unmount then knows only whether its own sync has succeeded.
    if (fd !== undefined) closeSync(fd);
    return () => {};
  }
  return (reason) => {
    const state = Buffer.of(reason === undefined ? State.clean : State.failed);
    writeFully(fd, Buffer.concat([state, Buffer.from(reason ?? "")], SIZE), 0);
  };
}

function isOutcomeFile(link: string): boolean {
  try {
    return readlinkSync(link).startsWith(PREFIX);
  } catch {
    // It has been closed since it was listed.
    return false;
  }
}

/**
 * Call while the process runs. Gives a function that reads the outcome, and may be called once. Undefined if the
 * process has no outcome file that we may open.
 */
export function watchOutcome(pid: number): (() => Outcome) | undefined {
  let fd: number;
  try {
    const link = readdirSync(`/proc/${pid}/fd`)
      .map((name) => `/proc/${pid}/fd/${name}`)
      .find(isOutcomeFile);
    if (!link) return undefined;
    fd = openSync(link, constants.O_RDONLY | constants.O_NONBLOCK);
  } catch {
    return undefined;
  }
  return () => {
    const bytes = Buffer.alloc(SIZE + 1);
    readSync(fd, bytes, 0, SIZE, 0);
    closeSync(fd);
    if (bytes[0] === State.failed)
      return { state: "failed", reason: bytes.toString("utf8", 1, bytes.indexOf(0)) };
    return { state: bytes[0] === State.clean ? "clean" : "running" };
  };
}
