import type { Command } from "../command.js";
import { Exit } from "../exit-codes.js";
import type { OptionSpecs } from "../option-specs.js";
import { runProgram } from "../program.js";
import { VOLUME_OPTIONS } from "../volume-options.js";

const SHARED_OPTIONS: OptionSpecs = {
  options: {
    short: "o",
    value: "LIST",
    describe: "Mount options, with commas between them: see mount.exofs(8)",
  },
  "read-only": { short: "r", describe: "Change nothing, and open the devices read-only" },
  foreground: { describe: "Stay until it is unmounted, and print messages instead of logging them" },
};

const HELPER_OPTIONS: OptionSpecs = {
  namespace: { short: "N", value: "NS", describe: "Work in this mount namespace: a process ID, or a file" },
  "no-mtab": { short: "n", describe: "Accepted for mount(8) and umount(8)" },
  types: { short: "t", value: "TYPE", describe: "Accepted for mount(8) and umount(8)" },
};

/** `exofs mount`. */
export const mountCommand: Command = {
  summary: "Mount the volume through FUSE, for reading and writing",
  usage: ["--at DIR [--read-only] [--foreground] [options] DEVICE..."],
  options: {
    at: { value: "DIR", describe: "The folder to mount it on" },
    ...SHARED_OPTIONS,
    ...VOLUME_OPTIONS,
  },
  run: async (args, terminal) => (await import("./run.js")).runMount(args, terminal),
};

/** `mount.exofs`, as mount(8) calls it. */
export const mountHelperCommand: Command = {
  summary: "Mount an exofs volume through FUSE. The other members are found beside the device that is named.",
  usage: ["DEVICE DIR [-o OPTIONS] [options]"],
  options: {
    ...SHARED_OPTIONS,
    sloppy: { short: "s", describe: "Ignore mount options that are not known" },
    fake: { short: "f", describe: "Find the volume, and do not mount it" },
    verbose: { short: "v", describe: "Say what has been mounted" },
    ...HELPER_OPTIONS,
  },
  run: async (args, terminal) => (await import("./run.js")).runMountHelper(args, terminal),
};

/** The same program under the name `umount.fuse.exofs`, as umount(8) calls it. */
const unmountHelperCommand: Command = {
  summary: "Unmount an exofs volume, and wait until its devices are closed.",
  usage: ["DIR [options]"],
  options: {
    lazy: { short: "l", describe: "Detach it now, though it is in use, and do not wait" },
    force: { short: "f", describe: "Disconnect the serving process" },
    "read-only": { short: "r", describe: "Accepted for umount(8)" },
    ...HELPER_OPTIONS,
    verbose: { short: "v", describe: "Accepted for umount(8)" },
  },
  run: async (args, terminal) => (await import("./unmount.js")).runUnmountHelper(args, terminal),
};

/** Those of mount(8). */
const MountExit = { usage: 1, failure: 32 } as const;

export async function main(argv: string[]): Promise<void> {
  // Either the file or a link to it may have that name.
  const isUnmount = /(^|\/)umount[^/]*$/.test(process.argv[1] ?? "");
  if (isUnmount) await runProgram("umount.fuse.exofs", unmountHelperCommand, argv);
  else await runProgram("mount.exofs", mountHelperCommand, argv);
  if (process.exitCode)
    process.exitCode = process.exitCode === Exit.usage ? MountExit.usage : MountExit.failure;
}
