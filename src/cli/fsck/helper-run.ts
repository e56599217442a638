import { UsageError } from "../../util/errors.js";
import { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { findVolume } from "../find-volume.js";
import type { Word } from "../getopt.js";
import type { Terminal } from "../terminal.js";
import { volumesInFstab } from "./fstab.js";
import { runCheck } from "./run.js";

/** fsck(8) passes only the first field of a line of fstab, so the rest is looked up there. */
function volumesOf(source: string, args: Arguments): Word[][] {
  const isChosen = ["pid", "osdname", "scan"].some((option) => args.has(option));
  const volumes = isChosen ? [] : volumesInFstab(source);
  if (volumes.length > 1 && (args.has("json") || args.has("undo-file"))) {
    throw new UsageError(`fstab mounts more than one volume from ${source}`, {
      hint: "--json and -z are for one. Choose it with --pid or --osdname.",
    });
  }
  return volumes.length > 0 ? volumes : [[]];
}

/** From a single source, the members are found as a mount finds them. A list of members is checked as it is. */
export async function runCheckHelper(args: Arguments, terminal: Terminal): Promise<number> {
  const [source, ...more] = args.operands;
  if (!source || more.length > 0) return runCheck(args, terminal);
  const typedOptions = args.words.filter(({ option }) => option !== undefined);
  let code: number = Exit.ok;
  for (const words of volumesOf(source, args)) {
    const naming = new Arguments([...words, ...typedOptions]);
    code |= await runCheck(args, terminal, () => findVolume(source, naming, terminal));
  }
  return code;
}
