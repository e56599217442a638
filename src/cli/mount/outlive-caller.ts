import { existsSync, readFileSync } from "node:fs";
import { runHelper } from "../../fuse/helpers.js";
import { isRoot } from "../../host/files.js";
import { libcFunction } from "../../host/libc.js";
import { canonicalAddress, type Device } from "../../osd/open.js";

const setsid = () => libcFunction("int setsid()");

/**
 * The automounter lets only the caller's process group reach the mount point, so the server should stay in that
 * until it has mounted. Without the C library, it can get a session of its own only when it starts.
 */
export const canLeaveSessionLater = (): boolean => setsid() !== undefined;

/** systemd stops the server of a mount unit by unmounting. Any other unit takes its processes down with it. */
function needsOwnScope(): boolean {
  if (!isRoot() || !existsSync("/run/systemd/system")) return false;
  return !/\.mount$/m.test(readFileSync("/proc/self/cgroup", "utf8"));
}

/**
 * A scope without the default dependencies is not stopped when a shutdown begins. It ends with the unmount, or
 * else before the file systems that hold its stores go.
 */
async function moveToOwnScope(devices: readonly Device[]): Promise<void> {
  const stores = (await Promise.all(devices.map(canonicalAddress))).filter((address) =>
    address.startsWith("/"),
  );
  const properties = [
    ["Description", "s", "Server of an exofs mount"],
    ["PIDs", "au", 1, process.pid],
    ["DefaultDependencies", "b", false],
    ["CollectMode", "s", "inactive-or-failed"],
    ["RequiresMountsFor", "as", stores.length, ...stores],
  ];
  const manager = [
    "org.freedesktop.systemd1",
    "/org/freedesktop/systemd1",
    "org.freedesktop.systemd1.Manager",
  ];
  const unit = [`exofs-${process.pid}.scope`, "fail", properties.length, ...properties.flat(), 0];
  await runHelper("busctl", [
    "call",
    "--",
    ...manager,
    "StartTransientUnit",
    "ssa(sv)a(sa(sv))",
    ...unit.map(String),
  ]);
}

/** Call in the server, once it has mounted: from now on it does not end with the terminal, login or service that started it. */
export async function outliveCaller(devices: readonly Device[]): Promise<void> {
  setsid()?.();
  if (needsOwnScope()) await moveToOwnScope(devices);
}
