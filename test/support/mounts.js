import { execFile, spawnSync } from "node:child_process";
import { closeSync, mkdirSync, openSync } from "node:fs";
import * as fs from "node:fs/promises";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { promisify } from "node:util";
import { expect, onTestFinished } from "vitest";
import { mountTable } from "../../src/host/mount-table.js";
import { run, start } from "./commands.js";
import { scratchFolder } from "./volumes.js";

const exec = promisify(execFile);
const UNMOUNT = process.getuid() === 0 ? ["umount"] : ["fusermount3", "-u"];

export function canMount() {
  try {
    closeSync(openSync("/dev/fuse", "r+"));
    return !spawnSync("fusermount3", ["-V"]).error;
  } catch {
    return false;
  }
}

export const isMounted = (at) => mountTable().some((entry) => entry.at === at);
export const unmount = (at) => exec(UNMOUNT[0], [...UNMOUNT.slice(1), at]);

export function mountPoint() {
  const at = join(scratchFolder(), "mount point");
  mkdirSync(at);
  onTestFinished(() => isMounted(at) && exec("fusermount3", ["-uz", at]));
  return at;
}

export async function mounted(device, options = "defaults") {
  const at = mountPoint();
  const { code, stderr } = await run("mount.exofs", [device, at, "-o", options]);
  expect(code, stderr).toBe(0);
  return { at, stderr };
}

export async function inForeground(devices) {
  const at = mountPoint();
  const server = start("exofs", ["mount", "--foreground", "--at", at, ...devices]);
  onTestFinished(() => server.child.kill("SIGKILL"));
  while (!isMounted(at) && server.child.exitCode === null) await setTimeout(20);
  await fs.stat(at);
  return { at, ...server };
}
