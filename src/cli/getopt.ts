import type { OptionSpec, OptionSpecs } from "./option-specs.js";
import { lookalike } from "./usage-errors.js";

/** An option by its long name, or, without `option`, an operand. */
export interface Word {
  option?: string;
  value?: string;
}

/** Stands for an optional value that was left out. No argument can hold it. */
export const NO_VALUE = "\0";

/** The long name of the option with this letter, or with this name in hyphens or underscores. */
export const optionNamed = (name: string, specs: OptionSpecs): string | undefined =>
  Object.keys(specs).find((long) =>
    name.length === 1 ? specs[long]?.short?.includes(name) : long === name.replaceAll("_", "-"),
  );

interface OptionWithValue {
  option: string;
  /** The value, if it is in the same word. */
  joined?: string;
  /** The other letters of a word with short options. */
  before?: string;
  after?: string;
}

/** Splits -nzFILE or --undo-file=FILE, if an option in it takes a value. */
function findValue(word: string, specs: OptionSpecs): OptionWithValue | undefined {
  const [, name, joined] = /^--([^=]{2,})(?:=(.*))?$/s.exec(word) ?? [];
  const long = name && optionNamed(name, specs);
  if (long) return specs[long]?.value ? { option: long, joined } : undefined;
  for (let at = 1; at < word.length; at++) {
    const isOnlyLettersSoFar = /^-[a-z]+$/i.test(word.slice(0, at + 1));
    if (!isOnlyLettersSoFar) break;
    const option = optionNamed(word.charAt(at), specs) ?? "";
    const tail = word.slice(at + 1);
    if (!specs[option]?.value) continue;
    const isValue = specs[option].optional ? /^[=\d-]/.test(tail) : tail !== "";
    return {
      before: word.slice(1, at),
      option,
      ...(isValue ? { joined: tail.replace(/^=/, "") } : { after: tail }),
    };
  }
  return undefined;
}

function takesNextWord({ optional, detached }: OptionSpec, next: string | undefined): boolean {
  if (next === undefined) return false;
  return optional ? (detached?.test(next) ?? false) : !next.startsWith("--");
}

/**
 * Joins each value to its option, as getopt_long pairs them. yargs would take -zFILE for five options, and let an
 * option with an optional value swallow a device.
 */
export function joinValues(argv: readonly string[], specs: OptionSpecs): string[] {
  const words: string[] = [];
  const rest = [...argv];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (word === "--") return [...words, word, ...rest];
    const found = findValue(word, specs);
    const mistake = lookalike(word, specs, found !== undefined);
    if (mistake) throw mistake;
    if (!found) {
      words.push(word);
      continue;
    }
    const { before, option, joined, after } = found;
    const spec = specs[option] as OptionSpec;
    let value = joined;
    if (value === undefined && takesNextWord(spec, rest[0])) value = rest.shift();
    else if (value === undefined && spec.optional) value = NO_VALUE;
    if (value === undefined) words.push(word);
    else words.push(...(before ? [`-${before}`] : []), `--${option}=${value}`);
    if (after) rest.unshift(`-${after}`);
  }
  return words;
}

/** yargs forgets the order, so this starts a new part at each operand, and at each of these options. */
export function splitAt(words: readonly string[], options: readonly string[]): string[][] {
  const parts: string[][] = [[]];
  for (const [at, word] of words.entries()) {
    if (word === "--") return [...parts, words.slice(at)];
    const isOperand = !/^-./s.test(word);
    if (isOperand || options.some((option) => word.startsWith(`--${option}=`))) parts.push([]);
    parts.at(-1)?.push(word);
  }
  return parts;
}
