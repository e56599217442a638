import type { Casualty } from "../../replace/fill.js";
import { replace } from "../../replace/replace.js";
import { count, printable } from "../../util/text.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { bytesField, toJson } from "../json.js";
import type { Terminal } from "../terminal.js";
import { volumeOf } from "../volume-options.js";

function casualtyText({ inode, path, lost, description }: Casualty): string {
  const subject = path ? `${printable(path)} (inode ${inode})` : `inode ${inode}`;
  return `${subject}: ${lost === "data" ? "data is lost, since another component is damaged too" : `its metadata is a guess: ${description}`}`;
}

export async function runReplace(args: Arguments, terminal: Terminal): Promise<number> {
  const json = args.has("json");
  const volume = await volumeOf(args, terminal);
  const replacements = args.all("with");
  const result = await replace({
    ...volume,
    ...terminal.control(),
    replacements,
    force: args.has("force"),
    onCasualties(casualties) {
      if (!json) for (const casualty of casualties) terminal.print(casualtyText(casualty));
    },
  });
  const members = result.members.map((member) => ({ ...member, osdname: printable(member.osdname) }));
  const guesses = result.casualties.filter(({ lost }) => lost !== "data").length;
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
    if (guesses > 0)
      terminal.print(
        `Parity does not cover inodes: ${count(guesses, "file")} now belong to root, with safe modes and today's times.`,
      );
    for (const { index, address, osdname } of members)
      terminal.print(`${address} is now device ${index} (osdname ${osdname}).`);
  }
  return guesses < result.casualties.length ? Exit.uncorrected : Exit.ok;
}
