import { type CommandGroup, runProgram } from "../program.js";
import { fileCommands } from "./file-commands.js";
import { recoveryCommands } from "./recovery-commands.js";

export const exofsCommands: CommandGroup = {
  summary: "Look into an exofs volume, get its files out, and mend its devices.",
  commands: { ...fileCommands, ...recoveryCommands },
};

export const main = (argv: string[]): Promise<void> => runProgram("exofs", exofsCommands, argv);
