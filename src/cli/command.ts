import type { Arguments } from "./arguments.js";
import type { OptionSpecs } from "./option-specs.js";
import type { Terminal } from "./terminal.js";

export interface Command {
  summary: string;
  /** What follows the command's name in each usage line. */
  usage: string[];
  options: OptionSpecs;
  /** The options whose order matters, among themselves and relative to the operands. */
  ordered?: string[];
  /** Returns the exit code. Import the job here, so that other commands and --help start without it. */
  run(args: Arguments, terminal: Terminal): Promise<number>;
}

export interface CommandGroup {
  summary: string;
  commands: Record<string, Command | CommandGroup>;
}

export const STANDARD_OPTIONS: OptionSpecs = {
  debug: { describe: "Show the stack trace of an error" },
  help: { short: "h", describe: "Show this help" },
  version: { short: "V", describe: "Show the version" },
};

/** As much of a command as it takes to spell its arguments. */
export type Syntax = Pick<Command, "options" | "ordered"> | CommandGroup;

export const optionsOf = (target: Syntax): OptionSpecs => ({
  ...("options" in target ? target.options : {}),
  ...STANDARD_OPTIONS,
});

export const commandsOf = (target: Command | CommandGroup): CommandGroup["commands"] =>
  "commands" in target ? target.commands : {};

/** A command, with the words that lead to it from the program's name on. */
export interface Located {
  path: string[];
  target: Command | CommandGroup;
}

/** The command that the first words name. */
export function locate({ path, target }: Located, [name = "", ...rest]: readonly string[]): Located {
  const commands = commandsOf(target);
  if (!Object.hasOwn(commands, name)) return { path, target };
  return locate({ path: [...path, name], target: commands[name] as Command }, rest);
}
