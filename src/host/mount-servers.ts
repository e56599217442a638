import { readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { mountTable } from "./mount-table.js";
import { pathText } from "./path-bytes.js";

const SERVER_NAME = /^exofs (\d+:\d+)\n$/;
/** A last commit may remove thousands of objects, but a mount that was detached lazily can go on for any time. */
const MAX_WAIT_MS = 180_000;

/** Gives this process a name, as ps(1) shows it, that tells which mount it serves. */
export function nameAsServerOf(device: string): void {
  try {
    writeFileSync("/proc/self/comm", `exofs ${device}`);
  } catch {
    // A command that comes right after umount is then refused, instead of waiting.
  }
}

/** Undefined for a process that serves no mount, or has ended. */
function serverState(pid: number): { device: string; isMounted: boolean } | undefined {
  try {
    const device = SERVER_NAME.exec(readFileSync(`/proc/${pid}/comm`, "latin1"))?.[1];
    if (device === undefined) return undefined;
    const isMounted = mountTable(pid).some((entry) => entry.device === device && entry.type === "fuse.exofs");
    return { device, isMounted };
  } catch {
    return undefined;
  }
}

function otherProcesses(): number[] {
  const pids = process.platform === "linux" ? readdirSync("/proc").map(Number) : [];
  return pids.filter((pid) => pid > 0 && pid !== process.pid);
}

export const isServing = (pid: number): boolean => serverState(pid) !== undefined;

export const isStillMounted = (pid: number): boolean => serverState(pid)?.isMounted === true;

/** The servers whose mounts are gone or detached, and that have not ended yet. */
export const finishingServers = (): number[] =>
  otherProcesses().filter((pid) => serverState(pid)?.isMounted === false);

/** True also where that cannot be seen, as with the process of another user. */
export function mayHaveFileOpenIn(folder: string, pid: number): boolean {
  try {
    const targets = readdirSync(`/proc/${pid}/fd`).map((fd) =>
      pathText(readlinkSync(`/proc/${pid}/fd/${fd}`, "buffer")),
    );
    return targets.some((target) => target.startsWith(`${folder}/`));
  } catch {
    return true;
  }
}

/** A device number is given out again at once, so this may include the server of an earlier mount that is finishing. */
export const serversOf = (device: string): number[] =>
  otherProcesses().filter((pid) => serverState(pid)?.device === device);

/** umount(8) does not wait for a FUSE server to close its devices. This does. */
export async function waitForUnmounts(pids: readonly number[]): Promise<void> {
  const deadline = performance.now() + MAX_WAIT_MS;
  for (const pid of pids)
    while (serverState(pid)?.isMounted === false && performance.now() < deadline) await setTimeout(5);
}
