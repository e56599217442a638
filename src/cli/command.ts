import type { Arguments } from "./arguments.js";
import type { OptionSpecs } from "./getopt.js";
import type { Terminal } from "./terminal.js";

export interface Command {
  summary: string;
  /** What follows the command's name in each usage line. */
  usage: string[];
  options: OptionSpecs;
  /** Gives the exit code. Import the job here, so that other commands and --help start without it. */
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
