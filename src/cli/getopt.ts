import { UsageError } from "../util/errors.js";

export interface OptionSpec {
  describe: string;
  /** One letter for each short form. */
  short?: string;
  /** The placeholder of the option's value, if it takes one. */
  value?: string;
  /** The value may be left out, so it counts only after "=", or joined to the short form. */
  optional?: boolean;
  /** An optional value is also taken from the next word, if that looks like this. */
  detached?: RegExp;
}

export type OptionSpecs = Record<string, OptionSpec>;

/** An option by its long name, or, without `option`, an operand. */
export interface Word {
  option?: string;
  value?: string;
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(
        Math.min(
          (row[j] as number) + Number(a[i] !== b[j]),
          (row[j + 1] as number) + 1,
          (next[j] as number) + 1,
        ),
      );
    }
    row = next;
  }
  return row[b.length] as number;
}

export function suggestion(typed: string, names: readonly string[], prefix = ""): string | undefined {
  const distance = (name: string) =>
    typed.length > 1 && name.startsWith(typed) ? 1 : editDistance(typed.toLowerCase(), name);
  const [best] = names.toSorted((a, b) => distance(a) - distance(b));
  return best !== undefined && distance(best) <= Math.max(2, best.length / 3)
    ? `Did you mean ${prefix}${best}?`
    : undefined;
}

/**
 * Spells the arguments out as getopt_long reads them, in order. yargs alone cannot: it forgets the order, on
 * which the options of a device depend, and lets an option with an optional value swallow a device.
 */
export function spellOut(argv: readonly string[], specs: OptionSpecs): Word[] {
  const [words, rest]: [Word[], string[]] = [[], [...argv]];
  const add = (option: string, joined: string | undefined, typed: string) => {
    const { value: placeholder, optional, detached } = specs[option] as OptionSpec;
    if (!placeholder && joined !== undefined) throw new UsageError(`${typed} takes no value`);
    const takesNext = joined === undefined && placeholder && (!optional || detached?.test(rest[0] ?? ""));
    if (takesNext && (rest[0] ?? "--").startsWith("--"))
      throw new UsageError(`${typed} needs a value, ${placeholder}`);
    words.push({ option, value: takesNext ? rest.shift() : joined });
  };
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (/^-?[\u2010-\u2015\u2212]/.test(word)) {
      const meant = word.replace(/^[-\u2010-\u2015\u2212]+/, (_) => (/^.[a-zA-Z]$/.test(word) ? "-" : "--"));
      throw new UsageError(`${word} starts with an en dash or the like, not with hyphens`, {
        hint: `Did you mean ${meant}?`,
      });
    }
    if (word === "--") return [...words, ...rest.map((value) => ({ value }))];
    const [, hyphens, name = "", value] = /^(--?)([^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    const long = name.replaceAll("_", "-");
    if (!hyphens) {
      words.push({ value: word });
    } else if (hyphens === "--" && Object.hasOwn(specs, long)) {
      add(long, value, `--${name}`);
    } else if (hyphens === "--" || (name.length > 1 && Object.hasOwn(specs, long))) {
      const advice = suggestion(long, Object.keys(specs), "--");
      throw new UsageError(`unknown option ${hyphens}${name}`, {
        hint: name.includes("_") ? advice?.replace(/(?<=\w)-/g, "_") : advice,
      });
    } else {
      for (let at = 1; at < word.length; at++) {
        const letter = word[at] as string;
        const option = Object.keys(specs).find((known) => specs[known]?.short?.includes(letter));
        if (!option) throw new UsageError(`unknown option -${letter}${word.length > 2 ? ` in ${word}` : ""}`);
        const { value: placeholder, optional } = specs[option] as OptionSpec;
        const tail = word.slice(at + 1);
        const isValue = placeholder && tail !== "" && (!optional || /^[=\d-]/.test(tail));
        add(option, isValue ? tail.replace(/^=/, "") : undefined, `-${letter}`);
        if (isValue) break;
      }
    }
  }
  return words;
}
