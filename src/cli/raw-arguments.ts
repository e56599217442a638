import { readFileSync } from "node:fs";
import { pathText } from "../host/path-bytes.js";

/** Node turns the bytes of an argument that are not UTF-8 into U+FFFD. This gets them back; see path-bytes.ts. */
export function withRawBytes(argv: string[]): string[] {
  if (!argv.some((word) => word.includes("\ufffd"))) return argv;
  try {
    const typed = readFileSync("/proc/self/cmdline", "latin1")
      .split("\0")
      .slice(-argv.length - 1, -1);
    return argv.map((word, index) => {
      const bytes = Buffer.from(typed[index] ?? "", "latin1");
      return bytes.toString() === word ? pathText(bytes) : word;
    });
  } catch {
    return argv;
  }
}
