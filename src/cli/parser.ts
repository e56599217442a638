import yargs, { type Argv } from "yargs";
import { Parser } from "yargs/helpers";
import { UsageError } from "../util/errors.js";
import { Arguments } from "./arguments.js";
import { commandsOf, type Located, locate, optionsOf } from "./command.js";
import { joinValues, NO_VALUE, optionNamed, splitAt, type Word } from "./getopt.js";
import type { OptionSpecs } from "./option-specs.js";
import { unknownCommand, unknownOption } from "./usage-errors.js";

/** Values stay the text that was typed, and an option has no spellings but those declared. */
const CONFIGURATION = {
  "boolean-negation": false,
  "camel-case-expansion": false,
  "dot-notation": false,
  "parse-numbers": false,
  "parse-positional-numbers": false,
  "populate--": true,
};

/** Help and version are options like any other: yargs's own would take a last device named "help" for one. */
export const newParser = (): Argv =>
  yargs([], "/")
    .help(false)
    .version(false)
    .detectLocale(false)
    .exitProcess(false)
    .parserConfiguration(CONFIGURATION);

/** The spellings of each option, and how many values it takes. */
function syntaxOf(specs: OptionSpecs): { alias: Record<string, string[]>; narg: Record<string, number> } {
  const syntax: ReturnType<typeof syntaxOf> = { alias: {}, narg: {} };
  for (const [name, { short = "", value }] of Object.entries(specs)) {
    syntax.alias[name] = [...short, ...(name.includes("-") ? [name.replaceAll("-", "_")] : [])];
    syntax.narg[name] = value ? 1 : 0;
  }
  return syntax;
}

function declareOptions(parser: Argv, specs: OptionSpecs): Argv {
  const { alias, narg } = syntaxOf(specs);
  for (const name of Object.keys(specs)) parser.option(name, { alias: alias[name], nargs: narg[name] });
  return parser;
}

type Parsed = { _: (string | number)[]; [option: string]: unknown };

/**
 * Each command does its work as the default command under its name. After any other, yargs would lay out the help,
 * wanted or not, which takes longer than all the rest of a start.
 */
function declare(
  parser: Argv,
  { path, target }: Located,
  choose: (chosen: Located, parsed: Parsed) => void,
): Argv {
  const commands = commandsOf(target);
  for (const [name, command] of Object.entries(commands))
    parser.command(name, false, (inner) =>
      declare(inner, { path: [...path, name], target: command }, choose),
    );
  return declareOptions(parser, optionsOf(target))
    .strictOptions()
    .command("$0", false, {}, (parsed) => choose({ path, target }, parsed));
}

/** yargs's complaint, in the words that were typed. */
function usageError(message: string, specs: OptionSpecs, argv: readonly string[]): UsageError {
  const [, complaint, name = ""] =
    /^(Unknown|Not enough|Argument unexpected)[^:]*: ([^,]*)/.exec(message) ?? [];
  const typed = `${name.length > 1 ? "--" : "-"}${name}`;
  if (!complaint) return new UsageError(message);
  if (complaint === "Argument unexpected") return new UsageError(`${typed} takes no value`);
  if (complaint === "Not enough")
    return new UsageError(`${typed} needs a value, ${specs[optionNamed(name, specs) ?? ""]?.value}`);
  if (name.length > 1) return unknownOption(typed, specs);
  const word = argv.find((one) => /^-[a-z]/i.test(one) && one.includes(name)) ?? typed;
  return new UsageError(`unknown option ${typed}${word === typed ? "" : ` in ${word}`}`);
}

/** `commands` is the number of leading words that name the command, and are no operands. */
function wordsOf(parsed: Parsed, specs: OptionSpecs, commands = 0): Word[] {
  const operands = [...parsed._.slice(commands), ...((parsed["--"] ?? []) as string[])];
  const options = Object.keys(parsed).filter((name) => Object.hasOwn(specs, name));
  const textOf = (value: unknown) => (value === true || value === NO_VALUE ? undefined : String(value));
  return [
    ...operands.map((value) => ({ value: String(value) })),
    ...options.flatMap((option) =>
      [parsed[option]].flat().map((value) => ({ option, value: textOf(value) })),
    ),
  ];
}

/** The command that the arguments choose, and what they tell it. */
export function parse(program: Located, argv: readonly string[]): Located & { args: Arguments } {
  const expected = locate(program, argv);
  const [first = ""] = argv.slice(expected.path.length - 1);
  if ("commands" in expected.target && /^\w/.test(first))
    throw unknownCommand(first, Object.keys(expected.target.commands));
  const specs = optionsOf(expected.target);
  const joined = joinValues(argv, specs);
  let result = { ...expected, args: new Arguments([]) };
  const choose = ({ path, target }: Located, parsed: Parsed) => {
    const ordered = "ordered" in target ? target.ordered : undefined;
    const inOrder = (part: string[]) =>
      wordsOf(Parser(part, { ...syntaxOf(specs), configuration: CONFIGURATION }), specs);
    const words = ordered
      ? splitAt(joined.slice(path.length - 1), ordered).flatMap(inOrder)
      : wordsOf(parsed, optionsOf(target), path.length - 1);
    result = { path, target, args: new Arguments(words) };
  };
  declare(newParser(), program, choose)
    .fail((message, error) => {
      throw error instanceof UsageError ? error : usageError(message, specs, argv);
    })
    .parseSync(joined);
  return result;
}

/**
 * Completes the last of these words, which follow the program's name. Empty where the shell should offer file
 * names.
 */
export async function completions(program: Located, words: readonly string[]): Promise<string[]> {
  const { target } = locate(program, words.slice(0, -1));
  const current = words.at(-1) ?? "";
  const parser = current.startsWith("-") ? declareOptions(newParser(), optionsOf(target)) : newParser();
  for (const [name, { summary }] of Object.entries(commandsOf(target))) parser.command(name, summary);
  // yargs leaves out what has been typed in full, so it gets only the kind of word.
  const offers = await parser.getCompletion([current.startsWith("-") ? "--" : ""]);
  return offers.filter((offer) => offer.startsWith(current));
}
