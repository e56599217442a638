import { readFileSync } from "node:fs";

/** The README's code blocks of one language. */
export function readmeBlocks(language) {
  const text = readFileSync(new URL("../../README.md", import.meta.url), "utf8");
  return [...text.matchAll(/^```(\w+)\n(.*?)^```/gms)]
    .filter((match) => match[1] === language)
    .map((match) => match[2].trim());
}
