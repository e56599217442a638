import type { Command } from "../command.js";
import { runProgram } from "../program.js";
import { FSCK_OPTIONS } from "./options.js";

export const fsckCommand: Command = {
  summary:
    "Check an exofs volume, and repair it. With none of -n, -p and -y it asks on a terminal, and elsewhere only reports.",
  usage: ["[-n | -p | -y] [--scrub] [-z FILE] [options] DEVICE..."],
  options: FSCK_OPTIONS,
  run: async (args, terminal) => (await import("./run.js")).runCheck(args, terminal),
};

export const main = (argv: string[]): Promise<void> => runProgram("exofs-fsck", fsckCommand, argv);
