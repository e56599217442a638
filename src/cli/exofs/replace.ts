import type { Casualty } from "../../replace/fill.js";
import { type ReplaceResult, replace } from "../../replace/replace.js";
import { count, printable } from "../../util/text.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { Fold } from "../fold.js";
import { bytesField, toJson } from "../json.js";
import { storeSchemaOf } from "../store-schema.js";
import type { Terminal } from "../terminal.js";
import { undoAdvice, undoOptionsOf } from "../undo-options.js";
import { volumeOf } from "../volume-options.js";

function casualtyText({ inode, path, lost, description, reason }: Casualty): string {
  const subject = path ? `${printable(path)} (inode ${inode})` : `inode ${inode}`;
  if (lost === "data") return `${subject}: data is lost or in doubt: ${reason}`;
  return `${subject}: ${reason ?? `its metadata is a guess: ${description}`}`;
}

function printCasualties(casualties: readonly Casualty[], args: Arguments, terminal: Terminal): void {
  const fold = new Fold(args, process.stdout, (text) => terminal.print(text));
  for (const casualty of casualties) {
    // Lost data is never folded away, since no later run could show which files it was.
    if (casualty.lost === "data") terminal.print(casualtyText(casualty));
    else fold.add("with metadata that is a guess", casualtyText(casualty));
  }
  fold.end();
}

function resultJson(result: ReplaceResult): object {
  return {
    ...result,
    members: result.members.map((member) => ({ ...member, osdname: printable(member.osdname) })),
    casualties: result.casualties.map(({ path, ...rest }) => ({ ...bytesField("path", path), ...rest })),
  };
}

function printSummary(result: ReplaceResult, advice: string | undefined, terminal: Terminal): void {
  const { fromSpares, casualties, members } = result;
  const guesses = casualties.filter(({ lost, reason }) => lost !== "data" && !reason).length;
  if (fromSpares > 0) terminal.print(`${count(fromSpares, "inode")} came back from their backups.`);
  if (guesses > 0)
    terminal.print(
      `${count(guesses, "file")} had no backup inode, and now belong to root, with safe modes and today's times. exofs protect prevents that.`,
    );
  if (advice) terminal.print(advice);
  for (const { index, address, osdname } of members)
    terminal.print(`${address} is now device ${index} (osdname ${printable(osdname)}).`);
}

export async function runReplace(args: Arguments, terminal: Terminal): Promise<number> {
  const json = args.has("json");
  const replacements = args.all("with");
  const old = args.all("old");
  const volume = await volumeOf(args, terminal, [...new Set(args.operands)]);
  let advice: string | undefined;
  const result = await replace({
    ...volume,
    ...terminal.control(),
    ...undoOptionsOf(args),
    onUndoFile(path, covered) {
      advice = covered.length > 0 ? undoAdvice(path, covered) : undefined;
      // A run that is killed prints no summary.
      if (!json && !args.has("undo-file")) terminal.tell(`Saving what is replaced in ${path}`);
    },
    replacements,
    old,
    storeSchema: storeSchemaOf(args),
    force: args.has("force"),
    onCasualties(casualties) {
      if (!json) printCasualties(casualties, args, terminal);
    },
  });
  if (json) terminal.print(toJson(resultJson(result), 2));
  else printSummary(result, advice, terminal);
  return result.casualties.some(({ lost }) => lost === "data") ? Exit.uncorrected : Exit.ok;
}
