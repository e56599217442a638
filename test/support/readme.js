import { readFileSync } from "node:fs";

/** The README's code blocks, in order. */
export function allReadmeBlocks() {
  const readme = readFileSync(new URL("../../README.md", import.meta.url), "utf8");
  return [...readme.matchAll(/^```(\w+)\n(.*?)^```/gms)].map(([, language, text]) => ({
    language,
    text: text.trim(),
  }));
}

/** The README's code blocks of one language. */
export const readmeBlocks = (language) =>
  allReadmeBlocks()
    .filter((block) => block.language === language)
    .map((block) => block.text);
