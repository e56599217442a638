import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { helperPath } from "../../fuse/helpers.js";
import { ExofsError, reasonOf } from "../../util/errors.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";

/** Set once the namespace has been entered. It holds the folder that the command was started in. */
const ENTERED_VARIABLE = "EXOFS_NAMESPACE_CWD";

/**
 * With --namespace, runs this same command in that mount namespace, and gives its exit code. Undefined if this
 * process is the one to do the work. A process with threads cannot change its own.
 */
export function runInNamespace(args: Arguments): number | undefined {
  const namespace = args.text("namespace");
  const cwd = process.env[ENTERED_VARIABLE];
  if (cwd !== undefined && existsSync(cwd)) process.chdir(cwd);
  if (namespace === undefined || cwd !== undefined) return undefined;
  const path = /^\d+$/.test(namespace) ? `/proc/${namespace}/ns/mnt` : namespace;
  const command = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  const { status, error } = spawnSync("nsenter", [`--mount=${path}`, "--", ...command], {
    stdio: "inherit",
    env: { ...process.env, PATH: helperPath(), [ENTERED_VARIABLE]: process.cwd() },
  });
  if (error) throw new ExofsError(`nsenter cannot be run: ${reasonOf(error)}`);
  return status === 0 ? Exit.ok : Exit.operational;
}
