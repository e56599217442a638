import { type ProtectResult, protect } from "../../protect/protect.js";
import { count } from "../../util/text.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { toJson } from "../json.js";
import type { Terminal } from "../terminal.js";
import { volumeOf } from "../volume-options.js";

function resultText({ protection, inodes, updated }: ProtectResult, dryRun: boolean): string {
  if (protection === "mirrors") return "This layout needs no backup inodes: every mirror has the inodes.";
  if (protection === "none")
    return "This layout can have no backup inodes: it has no redundancy, so no file would survive its device.";
  if (updated === 0) return `The backups of all ${count(inodes, "inode")} are up to date.`;
  return `${dryRun ? "Would write" : "Wrote"} backups for ${updated} of ${count(inodes, "inode")}.`;
}

export async function runProtect(args: Arguments, terminal: Terminal): Promise<number> {
  const dryRun = args.has("dry-run");
  const undoFile = args.text("undo-file");
  const result = await protect({
    ...(await volumeOf(args, terminal)),
    ...terminal.control(),
    dryRun,
    undoFile,
  });
  terminal.print(args.has("json") ? toJson({ ...result, dryRun }, 2) : resultText(result, dryRun));
  return Exit.ok;
}
