import { commandsOf, type Located } from "./command.js";
import { exofsCommands } from "./exofs/main.js";
import { fsckHelperCommand } from "./fsck/helper-main.js";
import { fsckCommand } from "./fsck/main.js";
import { layOutHelp, pageName, USUAL_WIDTHS } from "./help.js";
import { mkfsCommand } from "./mkfs/main.js";
import { mountHelperCommand } from "./mount/main.js";

const PROGRAMS = {
  exofs: exofsCommands,
  "exofs-fsck": fsckCommand,
  "fsck.exofs": fsckHelperCommand,
  "mkfs.exofs": mkfsCommand,
  "mount.exofs": mountHelperCommand,
};

const below = (path: string[], commands: Record<string, Located["target"]>): Located[] =>
  Object.entries(commands).flatMap(([name, target]) => [
    { path: [...path, name], target },
    ...below([...path, name], commandsOf(target)),
  ]);

/** What build.js saves as dist/help.json. */
export async function helpPages(): Promise<Record<string, string>> {
  const pages: Record<string, string> = {};
  for (const command of below([], PROGRAMS))
    for (const width of USUAL_WIDTHS) pages[pageName(command.path, width)] = await layOutHelp(command, width);
  return pages;
}
