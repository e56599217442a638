import type { Command } from "../command.js";
import { VERBOSE_OPTION } from "../fold.js";
import { STORE_SCHEMA_OPTION } from "../store-schema.js";
import { UNDO_OPTIONS } from "../undo-options.js";
import { JSON_OPTION, TIMEOUT_OPTION, VOLUME_OPTIONS } from "../volume-options.js";

export const recoveryCommands: Record<string, Command> = {
  scan: {
    summary: "List the devices in a folder, /dev or an iSCSI portal, and their volumes",
    usage: ["[options] WHERE..."],
    options: { ...JSON_OPTION, ...TIMEOUT_OPTION },
    run: async (args, terminal) => (await import("./scan.js")).runScan(args, terminal),
  },
  replace: {
    summary: "Put a new device in the place of a member that is missing or failing",
    usage: ["--with NEW [--with NEW] [options] DEVICE...", "--old OLD --with NEW [options] [DEVICE...]"],
    options: {
      with: { value: "NEW", describe: "The new device; once for each --old, then for each missing member" },
      old: { value: "OLD", describe: "A member to replace that can still be read. It is never written to" },
      force: { describe: "Overwrite what the new device holds in the volume's partition" },
      ...UNDO_OPTIONS,
      ...STORE_SCHEMA_OPTION,
      ...VERBOSE_OPTION,
      ...JSON_OPTION,
      ...VOLUME_OPTIONS,
    },
    run: async (args, terminal) => (await import("./replace.js")).runReplace(args, terminal),
  },
  protect: {
    summary: "Add or update the backup inodes, with which a RAID 5 or 6 loses nothing with a device",
    usage: ["[options] DEVICE..."],
    options: {
      "dry-run": { short: "n", describe: "Only count the backup inodes that are absent or out of date" },
      "undo-file": { short: "z", value: "FILE", describe: "Save what is replaced, for exofs undo" },
      ...JSON_OPTION,
      ...VOLUME_OPTIONS,
    },
    run: async (args, terminal) => (await import("./protect.js")).runProtect(args, terminal),
  },
  undo: {
    summary: "Take back a run that has saved what it replaced in FILE",
    usage: ["[options] FILE DEVICE..."],
    options: {
      "dry-run": { short: "n", describe: "Only verify that the file applies" },
      force: { short: "f", describe: "Restore though the volume has changed since; use it on a copy" },
      ...VOLUME_OPTIONS,
    },
    run: async (args, terminal) => (await import("./undo.js")).runUndo(args, terminal),
  },
};
