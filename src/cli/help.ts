import { commandsOf, type Located, optionsOf } from "./command.js";
import { newParser } from "./parser.js";

const WIDEST = 100;

/** The width of the terminal, in the steps that keep the options' columns in place. */
function helpWidth(): number {
  const columns = process.stdout.columns || WIDEST;
  return [WIDEST, 80].find((usual) => usual <= columns) ?? columns;
}

export function helpText({ path, target }: Located): Promise<string> {
  const name = path.join(" ");
  const usage = "usage" in target ? target.usage : ["COMMAND [options] ..."];
  const parser = newParser()
    .scriptName(name)
    .wrap(helpWidth())
    .usage(
      `${usage.map((line, index) => `${index ? "   or" : "Usage"}: ${name} ${line}`).join("\n")}\n\n${target.summary}`,
    )
    .epilogue(`The manual: man ${path[0]}`);
  for (const [command, { summary }] of Object.entries(commandsOf(target))) parser.command(command, summary);
  for (const [option, { describe, short = "", value, optional }] of Object.entries(optionsOf(target))) {
    parser.option(`${option}${!value ? "" : optional ? `[=${value}]` : `=${value}`}`, {
      describe,
      alias: [...short],
    });
  }
  return parser.getHelp();
}
