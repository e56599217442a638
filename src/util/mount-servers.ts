import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { mountTable } from "./mount-table.js";

const NAME = /^exofs (\d+:\d+)\n$/;
/** A last commit may remove thousands of objects, but a mount that was detached lazily can go on for any time. */
const PATIENCE_MS = 180_000;

/** Gives this process a name, as ps(1) shows it, that tells which mount it serves. */
export function nameAsServerOf(device: string): void {
  try {
    writeFileSync("/proc/self/comm", `exofs ${device}`);
  } catch {
    // A command that comes right after umount is then refused, instead of waiting.
  }
}

function isFinishing(pid: number): boolean {
  try {
    const device = NAME.exec(readFileSync(`/proc/${pid}/comm`, "latin1"))?.[1];
    const isItsMount = (entry: { device: string; type: string }) =>
      entry.device === device && entry.type === "fuse.exofs";
    return device !== undefined && !mountTable(pid).some(isItsMount);
  } catch {
    // It has ended.
    return false;
  }
}

/** umount(8) does not wait for a FUSE server to close its devices. This does. */
export async function waitForUnmounts(): Promise<void> {
  const pids = process.platform === "linux" ? readdirSync("/proc").map(Number) : [];
  const deadline = performance.now() + PATIENCE_MS;
  for (const pid of pids.filter((pid) => pid > 0 && pid !== process.pid))
    while (isFinishing(pid) && performance.now() < deadline) await setTimeout(5);
}
