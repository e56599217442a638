import { undo } from "../../osd/undo/restore.js";
import { UsageError } from "../../util/errors.js";
import { count } from "../../util/text.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import type { Terminal } from "../terminal.js";
import { volumeOf } from "../volume-options.js";

export async function runUndo(args: Arguments, terminal: Terminal): Promise<number> {
  const [file, ...devices] = args.operands;
  if (file === undefined) throw new UsageError("no undo file is named");
  const dryRun = args.has("dry-run");
  const { objects } = await undo({
    ...(await volumeOf(args, terminal, devices)),
    ...terminal.control(),
    file,
    dryRun,
    force: args.has("force"),
  });
  terminal.print(`${dryRun ? "Would restore" : "Restored"} ${count(objects, "object")} from ${file}.`);
  return Exit.ok;
}
