import { commandsOf, type Located, optionsOf } from "./command.js";
import type { OptionSpec } from "./option-specs.js";
import { newParser } from "./parser.js";

const WIDEST = 100;

/** The width of the terminal, in the steps that keep the options' columns in place. */
function helpWidth(): number {
  const columns = process.stdout.columns || WIDEST;
  return [WIDEST, 80].find((usual) => usual <= columns) ?? columns;
}

function optionLabel(option: string, { value, optional }: OptionSpec): string {
  if (!value) return option;
  return optional ? `${option}[=${value}]` : `${option}=${value}`;
}

export function helpText({ path, target }: Located): Promise<string> {
  const name = path.join(" ");
  const usage = "usage" in target ? target.usage : ["COMMAND [options] ..."];
  const usageLines = usage.map((line, index) => `${index === 0 ? "Usage" : "   or"}: ${name} ${line}`);
  const parser = newParser()
    .scriptName(name)
    .wrap(helpWidth())
    .usage(`${usageLines.join("\n")}\n\n${target.summary}`)
    .epilogue(`The manual: man ${path[0]}`);
  for (const [command, { summary }] of Object.entries(commandsOf(target))) parser.command(command, summary);
  for (const [option, spec] of Object.entries(optionsOf(target))) {
    const { describe, short = "" } = spec;
    parser.option(optionLabel(option, spec), { describe, alias: [...short] });
  }
  return parser.getHelp();
}
