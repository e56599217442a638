import { cat } from "../../export/cat.js";
import { UsageError } from "../../util/errors.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { outputWriter } from "../output.js";
import type { Terminal } from "../terminal.js";
import { flawText, isLoss, subjectOf } from "./path-option.js";

export async function runCat(args: Arguments, terminal: Terminal): Promise<number> {
  if (!args.has("path") && !args.has("inode"))
    throw new UsageError("no file is named", { hint: "Name it with --path or --inode." });
  const { flaws } = await cat({ ...(await subjectOf(args, terminal)), write: outputWriter() });
  for (const flaw of flaws) terminal.tell(flawText(flaw));
  return flaws.some(isLoss) ? Exit.uncorrected : Exit.ok;
}
