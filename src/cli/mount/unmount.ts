import { fsyncSync, statfsSync } from "node:fs";
import { resolve } from "node:path";
import { runHelper } from "../../fuse/helpers.js";
import { isRoot, withOpenFile } from "../../host/files.js";
import { watchOutcome } from "../../host/mount-outcome.js";
import { isServing, serversOf, waitForUnmounts } from "../../host/mount-servers.js";
import { mountAt } from "../../host/mount-table.js";
import { ExofsError, errnoOf, reasonOf, UsageError } from "../../util/errors.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import type { Terminal } from "../terminal.js";
import { runInNamespace } from "./namespace.js";

const HINT = "Run exofs-fsck -p.";

/** The failure, if there is one. fsync also reports one from long ago; statfs syncs too, and needs no permission. */
function sync(at: string): unknown {
  try {
    try {
      withOpenFile(at, "r", fsyncSync);
    } catch (error) {
      if (errnoOf(error) !== "EACCES") throw error;
      statfsSync(at);
    }
    return undefined;
  } catch (error) {
    return error;
  }
}

/** Call before the unmount. Gives a function that waits for the mount's process, and says why that has failed. */
function watchServer(pid: number): () => Promise<string | undefined> {
  const readOutcome = watchOutcome(pid);
  return async () => {
    await waitForUnmounts([pid]);
    // One that goes on has the volume mounted in another place too.
    const hasEnded = !isServing(pid);
    const outcome = readOutcome?.();
    if (outcome?.state === "failed") return outcome.reason;
    return outcome?.state === "running" && hasEnded ? "its process ended before it had finished" : undefined;
  };
}

function detach(at: string, how: readonly string[]): Promise<void> {
  return isRoot()
    ? runHelper("umount", ["-i", ...how.map((option) => `--${option}`), "--", at])
    : runHelper("fusermount3", [how.includes("lazy") ? "-uz" : "-u", "--", at]);
}

async function unmountAndWait(at: string, terminal: Terminal): Promise<void> {
  const mount = mountAt(at);
  const watches = (mount ? serversOf(mount.device) : []).map(watchServer);
  const syncFailure = sync(at);
  await detach(at, []);
  const reasons = await Promise.all(watches.map((waitForEnd) => waitForEnd()));
  const code = errnoOf(syncFailure) ?? "";
  const isUnsynced = ["EIO", "ENOSPC"].includes(code);
  const reason = reasons.find(Boolean) ?? (isUnsynced ? reasonOf(syncFailure) : undefined);
  if (reason)
    throw new ExofsError(`${at} is unmounted, but its last changes could not be written: ${reason}`, {
      hint: HINT,
    });
  // Its users have had errors ever since, and unmounting is the first step of the recovery.
  if (code === "ENOTCONN" && !mount?.isReadOnly)
    terminal.warn(`the process that served ${at} had died: changes that were not synced may be lost`, HINT);
}

export async function runUnmountHelper(args: Arguments, terminal: Terminal): Promise<number> {
  const [at, ...more] = args.operands;
  if (!at || more.length > 0) throw new UsageError("name one folder");
  const ofNamespace = runInNamespace(args);
  if (ofNamespace !== undefined) return ofNamespace;
  const how = ["lazy", "force"].filter((option) => args.has(option));
  if (how.length > 0) await detach(resolve(at), how);
  else await unmountAndWait(resolve(at), terminal);
  return Exit.ok;
}
