import { statfsSync } from "node:fs";
import { resolve } from "node:path";
import { runHelper } from "../../fuse/helpers.js";
import { ExofsError, errnoOf, UsageError } from "../../util/errors.js";
import { isRoot } from "../../util/files.js";
import { waitForUnmounts } from "../../util/mount-servers.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";

/** The server answers statfs with a sync. False if that has failed; one that has died has nothing to sync. */
function sync(at: string): boolean {
  try {
    return !!statfsSync(at);
  } catch (error) {
    return !["EIO", "ENOSPC"].includes(errnoOf(error) ?? "");
  }
}

export async function runUnmountHelper(args: Arguments): Promise<number> {
  const [at, ...more] = args.operands;
  if (!at || more.length > 0) throw new UsageError("name one folder");
  const how = ["lazy", "force"].filter((option) => args.has(option));
  const isSynced = how.length > 0 || sync(at);
  if (isRoot()) await runHelper("umount", ["-i", ...how.map((option) => `--${option}`), "--", resolve(at)]);
  else await runHelper("fusermount3", [args.has("lazy") ? "-uz" : "-u", "--", resolve(at)]);
  if (how.length === 0) await waitForUnmounts();
  if (isSynced) return Exit.ok;
  throw new ExofsError(`${at} is unmounted, but its last changes could not be written`, {
    hint: "Run exofs-fsck -p.",
  });
}
