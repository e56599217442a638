import yargs from "yargs";
import { type Command, type CommandGroup, STANDARD_OPTIONS } from "./command.js";

export function helpText(path: readonly string[], target: Command | CommandGroup): Promise<string> {
  const name = path.join(" ");
  const usage = "usage" in target ? target.usage : ["COMMAND [options] ..."];
  const parser = yargs([])
    .scriptName(name)
    .help(false)
    .version(false)
    .detectLocale(false)
    .wrap(Math.min(100, process.stdout.columns || 100))
    .usage(
      `${usage.map((line, index) => `${index ? "   or" : "Usage"}: ${name} ${line}`).join("\n")}\n\n${target.summary}`,
    )
    .epilogue(`The manual: man ${path[0]}`);
  for (const [command, { summary }] of Object.entries("commands" in target ? target.commands : {}))
    parser.command(command, summary);
  const options = { ...("options" in target ? target.options : {}), ...STANDARD_OPTIONS };
  for (const [option, { describe, short = "", value, optional }] of Object.entries(options)) {
    parser.option(`${option}${!value ? "" : optional ? `[=${value}]` : `=${value}`}`, {
      describe,
      alias: [...short],
    });
  }
  return parser.getHelp();
}
