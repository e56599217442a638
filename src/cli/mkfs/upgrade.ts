import { upgrade } from "../../upgrade/upgrade.js";
import { hex } from "../../util/numbers.js";
import { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { LAYOUT_OPTIONS } from "../layout-options.js";
import { aligned, type Terminal } from "../terminal.js";
import { scansOperands, volumeOf } from "../volume-options.js";
import { devicesOf } from "./devices.js";

const MAKING_OPTIONS = [
  "format",
  "store-schema",
  ...Object.keys(LAYOUT_OPTIONS),
  "fs-version",
  "rootdir",
  "root-owner",
];

export async function runUpgrade(args: Arguments, terminal: Terminal): Promise<number> {
  args.refuseBeside("upgrade", MAKING_OPTIONS);
  const version = args.number("upgrade");
  const dryRun = args.has("dry-run");
  const operands = devicesOf(args.words).map(({ device }) => device);
  // --osdname chooses among the volumes of a scan, and otherwise names a device that has no name.
  const isScan = args.has("scan") || (await scansOperands(args, operands));
  const volumeArgs = new Arguments(args.words.filter(({ option }) => isScan || option !== "osdname"));
  const { pid, from, to, changed, fields } = await upgrade({
    ...(await volumeOf(volumeArgs, terminal, operands)),
    ...terminal.control(),
    version,
    dryRun,
    osdname: isScan ? undefined : args.text("osdname"),
    undoFile: args.text("undo-file"),
  });
  if (args.has("quiet") && !dryRun) return Exit.ok;
  const subject = `exofs in partition ${hex(pid)}`;
  const converting = dryRun ? "Would convert" : "Converted";
  const completing = dryRun ? "Would complete" : "Completed";
  if (!changed) terminal.print(`The ${subject} is already at format version ${to}; nothing to do.`);
  else if (from === to) terminal.print(`${completing} format version ${to} of the ${subject}.`);
  else terminal.print(`${converting} the ${subject} from format version ${from} to ${to}.`);
  const shown = changed ? fields.filter(({ before, after }) => dryRun || before !== after) : [];
  if (shown.length > 0) {
    const rows = shown.map(({ field, before, after }) => [field, before, after]);
    terminal.print(aligned([["field", "before", "after"], ...rows], "  "));
  }
  return Exit.ok;
}
