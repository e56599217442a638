import { UsageError } from "../../util/errors.js";
import type { Command } from "../command.js";
import { LAYOUT_OPTIONS } from "../layout-options.js";
import { runProgram } from "../program.js";
import { STORE_SCHEMA_OPTION } from "../store-schema.js";
import { MEMBER_OPTIONS, SCAN_OPTION, TIMEOUT_OPTION } from "../volume-options.js";

export const mkfsCommand: Command = {
  summary: "Make an exofs file system, or convert one between the format versions.",
  usage: [
    "--pid=ID [options] [--format[=MiB]] DEVICE...",
    "--pid=ID [options] --dev=DEVICE [--format[=MiB]] [--osdname=NAME] ...",
    "--upgrade[=VERSION] [--pid=ID] [-n] [-z FILE] DEVICE",
  ],
  options: {
    pid: { short: "p", value: "ID", describe: "The partition, 0x10000 or above" },
    dev: { short: "d", value: "DEVICE", describe: "A store folder, /dev/osdN or iscsi://host/target/lun" },
    format: {
      short: "f",
      value: "MiB",
      optional: true,
      describe: "Wipe the device before this option; before any device, all. A size may be like 10G",
    },
    osdname: {
      short: "o",
      value: "NAME",
      describe: "Name the device before this option (default: a new UUID)",
    },
    ...STORE_SCHEMA_OPTION,
    ...LAYOUT_OPTIONS,
    rootdir: { value: "DIR", describe: "Fill the new file system from this folder" },
    "root-owner": {
      value: "UID:GID",
      optional: true,
      describe: "Give the root directory to this user and group (default: yours)",
    },
    "fs-version": { value: "VERSION", describe: "1 (default), or 0 for Linux 2.6.30 to 2.6.32" },
    upgrade: {
      value: "VERSION",
      optional: true,
      describe: "Convert in place, up to 1 (default) or down to 0",
    },
    "undo-file": {
      short: "z",
      value: "FILE",
      describe: "With --upgrade: save what is replaced, for exofs undo",
    },
    "dry-run": { short: "n", describe: "Print the plan and change nothing" },
    force: { short: "F", describe: "Do not ask, and allow a layout that Linux cannot use" },
    quiet: { short: "q", describe: "Print no summary" },
    ...SCAN_OPTION,
    ...MEMBER_OPTIONS,
    ...TIMEOUT_OPTION,
  },
  ordered: ["dev", "format"],
  async run(args, terminal) {
    if (args.has("upgrade")) return (await import("./upgrade.js")).runUpgrade(args, terminal);
    const unused = Object.keys(MEMBER_OPTIONS).find((option) => args.has(option));
    if (unused) throw new UsageError(`--${unused} is only for --upgrade`);
    return (await import("./make.js")).runMake(args, terminal);
  },
};

export const main = (argv: string[]): Promise<void> => runProgram("mkfs.exofs", mkfsCommand, argv);
