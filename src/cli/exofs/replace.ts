import type { Casualty } from "../../replace/fill.js";
import { replace } from "../../replace/replace.js";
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
  return `${subject}: ${lost === "data" ? `data is lost or in doubt: ${reason}` : (reason ?? `its metadata is a guess: ${description}`)}`;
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
      const fold = new Fold(args, process.stdout, (text) => terminal.print(text));
      for (const casualty of json ? [] : casualties) {
        // No later run could show which files lost data.
        if (casualty.lost === "data") terminal.print(casualtyText(casualty));
        else fold.add("with metadata that is a guess", casualtyText(casualty));
      }
      fold.end();
    },
  });
  const members = result.members.map((member) => ({ ...member, osdname: printable(member.osdname) }));
  const guesses = result.casualties.filter(({ lost, reason }) => lost !== "data" && !reason).length;
  if (json) {
    terminal.print(
      toJson(
        {
          ...result,
          members,
          casualties: result.casualties.map(({ path, ...rest }) => ({
            ...bytesField("path", path),
            ...rest,
          })),
        },
        2,
      ),
    );
  } else {
    if (result.fromSpares > 0)
      terminal.print(`${count(result.fromSpares, "inode")} came back from their backups.`);
    if (guesses > 0)
      terminal.print(
        `${count(guesses, "file")} had no backup inode, and now belong to root, with safe modes and today's times. exofs protect prevents that.`,
      );
    if (advice) terminal.print(advice);
    for (const { index, address, osdname } of members)
      terminal.print(`${address} is now device ${index} (osdname ${osdname}).`);
  }
  return result.casualties.some(({ lost }) => lost === "data") ? Exit.uncorrected : Exit.ok;
}
