import yargs from "yargs";
import { UsageError } from "../util/errors.js";
import { listed } from "../util/text.js";
import type { OptionSpecs } from "./option-specs.js";

/** The name that was likely meant. yargs recommends only commands, so it is given the names as such. */
function likeliest(typed: string, names: readonly string[]): string | undefined {
  const word = typed.toLowerCase();
  let meant = word.length > 1 ? names.find((name) => name.startsWith(word)) : undefined;
  // Within yargs's three edits, any short word is like any other.
  const similar = names.filter(
    (name) => [...word].filter((letter) => name.includes(letter)).length > word.length * 0.7,
  );
  const parser = yargs([], "/").help(false).version(false).detectLocale(false).recommendCommands();
  for (const name of similar) parser.command(name, false);
  if (meant === undefined && /^\w/.test(word))
    parser.fail((message) => (meant = /(\S+)\?$/.exec(message)?.[1])).parseSync([word]);
  return meant;
}

export function unknownCommand(typed: string, names: readonly string[]): UsageError {
  const meant = likeliest(typed, names);
  return new UsageError(`unknown command ${typed}`, {
    hint: meant ? `Did you mean ${meant}?` : `There are ${listed(names)}.`,
  });
}

export function unknownOption(typed: string, specs: OptionSpecs): UsageError {
  const name = typed.replace(/^-+/, "");
  const meant = likeliest(name.replaceAll("_", "-"), Object.keys(specs));
  return new UsageError(`unknown option ${typed}`, {
    hint: meant && `Did you mean --${name.includes("_") ? meant.replaceAll("-", "_") : meant}?`,
  });
}

/** The error for a mistyped option that yargs would accept, as other options or as an operand. */
export function lookalike(word: string, specs: OptionSpecs, hasValue: boolean): UsageError | undefined {
  if (/^-?[\u2010-\u2015\u2212]/.test(word)) {
    const meant = word.replace(/^[-\u2010-\u2015\u2212]+/, /^.[a-zA-Z]$/.test(word) ? "-" : "--");
    return new UsageError(`${word} starts with an en dash or the like, not with hyphens`, {
      hint: `Did you mean ${meant}?`,
    });
  }
  const typed = word.replace(/(?<=[^-])=.*/s, "");
  const lacksHyphen = Object.hasOwn(specs, typed.slice(1).replaceAll("_", "-"));
  const isWellFormed = hasValue || /^(-[a-z]+$|--[a-z][\w-]+(=|$))/i.test(word);
  const looksLikeOption = /^-./s.test(word);
  return looksLikeOption && (lacksHyphen || !isWellFormed) ? unknownOption(typed, specs) : undefined;
}
