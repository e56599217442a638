import type { Command } from "../command.js";
import { JSON_OPTION, TIMEOUT_OPTION, VOLUME_OPTIONS } from "../volume-options.js";

export const recoveryCommands: Record<string, Command> = {
  scan: {
    summary: "List the devices in a folder, /dev or an iSCSI portal, and their volumes",
    usage: ["[options] WHERE..."],
    options: { ...JSON_OPTION, ...TIMEOUT_OPTION },
    run: async (args, terminal) => (await import("./scan.js")).runScan(args, terminal),
  },
  replace: {
    summary: "Rebuild a missing member on a new device, from mirrors or parity",
    usage: ["--with NEW [--with NEW] [options] DEVICE..."],
    options: {
      with: { value: "NEW", describe: "The new device; once for each missing member, in table order" },
      force: { describe: "Overwrite what the new device holds in the volume's partition" },
      ...JSON_OPTION,
      ...VOLUME_OPTIONS,
    },
    run: async (args, terminal) => (await import("./replace.js")).runReplace(args, terminal),
  },
  undo: {
    summary: "Take back a repair or an upgrade that was run with -z FILE",
    usage: ["[options] FILE DEVICE..."],
    options: { "dry-run": { short: "n", describe: "Only verify that the file applies" }, ...VOLUME_OPTIONS },
    run: async (args, terminal) => (await import("./undo.js")).runUndo(args, terminal),
  },
};
