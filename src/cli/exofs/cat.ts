import { cat } from "../../export/cat.js";
import { UsageError } from "../../util/errors.js";
import { lineWith, looksLikeDevice } from "../advice.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { outputWriter } from "../output.js";
import type { Terminal } from "../terminal.js";
import { flawText, isLoss, subjectOf } from "./path-option.js";
import { SUBJECT_OPTIONS } from "./subject-options.js";

function adviceOnFile(args: Arguments): string {
  const [file, ...more] = args.operands.filter((operand) => !looksLikeDevice(operand));
  // A single operand must be the device, unless --scan finds that.
  const mustBeDevice = args.operands.length === 1 && !args.has("scan");
  if (file === undefined || more.length > 0 || mustBeDevice) return "Name it with --path or --inode.";
  const request = { path: ["exofs", "cat"], target: { options: SUBJECT_OPTIONS }, args };
  return `Name it with --path:\n${lineWith(request, "path", file)}`;
}

export async function runCat(args: Arguments, terminal: Terminal): Promise<number> {
  if (!args.has("path") && !args.has("inode"))
    throw new UsageError("no file is named", { hint: adviceOnFile(args) });
  const { flaws } = await cat({ ...(await subjectOf(args, terminal)), write: outputWriter() });
  for (const flaw of flaws) terminal.tell(flawText(flaw));
  return flaws.some(isLoss) ? Exit.uncorrected : Exit.ok;
}
