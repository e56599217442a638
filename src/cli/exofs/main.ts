import type { CommandGroup } from "../command.js";
import { mountCommand } from "../mount/main.js";
import { runProgram } from "../program.js";
import { fileCommands } from "./file-commands.js";
import { recoveryCommands } from "./recovery-commands.js";

export const exofsCommands: CommandGroup = {
  summary: "Look into an exofs volume, mount it, get its files out, and replace its devices.",
  commands: {
    ...fileCommands,
    mount: mountCommand,
    ...recoveryCommands,
    completion: {
      summary: "Print a script that completes all these commands in a shell",
      usage: ["bash | zsh"],
      options: {},
      run: async (args, terminal) => (await import("./completion.js")).runCompletion(args, terminal),
    },
  },
};

export const main = (argv: string[]): Promise<void> => runProgram("exofs", exofsCommands, argv);
