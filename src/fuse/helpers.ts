import { spawn } from "node:child_process";
import { ExofsError, errnoOf } from "../util/errors.js";

/** The mount could not be made or ended, through no fault of the file system. */
export class MountError extends ExofsError {}

const SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin";

/** mount(8) hands its helpers no PATH. */
export const helperPath = (): string =>
  process.env.PATH === undefined ? SYSTEM_PATH : `${process.env.PATH}:${SYSTEM_PATH}`;

/** Runs one of the system's programs. It gets `fd`, if there is one, as its descriptor 3. */
export function runHelper(program: string, args: string[], fd?: number, env = {}): Promise<void> {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, {
      cwd: "/",
      env: { ...process.env, PATH: helperPath(), ...env },
      stdio: ["ignore", "ignore", "pipe", fd ?? "ignore"],
    });
    let complaint = "";
    child.stderr?.on("data", (text) => {
      complaint += text;
    });
    child.on("error", (error) => {
      const isAbsent = errnoOf(error) === "ENOENT";
      const hint = isAbsent && program === "fusermount3" ? "Install fuse3, or mount as root." : undefined;
      reject(new MountError(isAbsent ? `${program} is not installed` : error.message, { hint }));
    });
    child.on("close", (code) =>
      code === 0 ? resolve() : reject(new MountError(complaint.trim() || `${program} failed`)),
    );
  });
}
