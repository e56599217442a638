import { readFileSync } from "node:fs";
import { commandsOf, type Located, optionsOf } from "./command.js";
import { newParser } from "./parser.js";

/** Laying out a page takes longer than all the rest of a start, so the build does it for these widths. */
export const USUAL_WIDTHS = [100, 80];

export const pageName = (path: readonly string[], width: number): string => `${path.join(" ")}/${width}`;

export function layOutHelp({ path, target }: Located, width: number): Promise<string> {
  const name = path.join(" ");
  const usage = "usage" in target ? target.usage : ["COMMAND [options] ..."];
  const parser = newParser()
    .scriptName(name)
    .wrap(width)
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

function builtPages(): Record<string, string> {
  try {
    return JSON.parse(readFileSync(new URL("help.json", import.meta.url), "utf8"));
  } catch {
    return {};
  }
}

export async function helpText(command: Located): Promise<string> {
  const columns = process.stdout.columns || Number.POSITIVE_INFINITY;
  const width = USUAL_WIDTHS.find((usual) => usual <= columns) ?? columns;
  return builtPages()[pageName(command.path, width)] ?? layOutHelp(command, width);
}
