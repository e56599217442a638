import type { Command } from "../command.js";
import { runProgram } from "../program.js";
import { fsckCommand } from "./main.js";

/** `fsck.exofs`, as fsck(8) calls it. */
export const fsckHelperCommand: Command = {
  ...fsckCommand,
  summary: `${fsckCommand.summary} If one device is named, the other members are found beside it.`,
  run: async (args, terminal) => (await import("./helper-run.js")).runCheckHelper(args, terminal),
};

export const main = (argv: string[]): Promise<void> => runProgram("fsck.exofs", fsckHelperCommand, argv);
