import { isUtf8 } from "node:buffer";

const escapeByte = (byte: number) => `\\x${byte.toString(16).padStart(2, "0")}`;

function escapeCharacter(character: string, encoding: "utf8" | "latin1"): string {
  if (character === "\\") return "\\\\";
  return [...Buffer.from(character, encoding)].map(escapeByte).join("");
}

const CONTROL_OR_BACKSLASH = /[\p{Cc}\p{Bidi_Control}\\]/gu;
const NOT_PRINTABLE_ASCII_OR_BACKSLASH = /[^ -~]|\\/g;

/** Bytes from a device as text that cannot steer a terminal. */
export function printable(name: Buffer): string {
  const encoding = isUtf8(name) ? "utf8" : "latin1";
  const unsafe = encoding === "utf8" ? CONTROL_OR_BACKSLASH : NOT_PRINTABLE_ASCII_OR_BACKSLASH;
  return name.toString(encoding).replace(unsafe, (character) => escapeCharacter(character, encoding));
}

export function count(amount: number | bigint, noun: string, plural = `${noun}s`): string {
  return `${amount} ${Number(amount) === 1 ? noun : plural}`;
}

/** "a", "a and b", "a, b and c". */
export function listed(items: readonly string[]): string {
  return items.length < 2 ? items.join("") : `${items.slice(0, -1).join(", ")} and ${items.at(-1)}`;
}

export function byteSize(bytes: number | bigint): string {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  let value = Number(bytes);
  let unit = 0;
  while (value >= 1024 && unit < units.length - 1) {
    value /= 1024;
    unit++;
  }
  return `${Number(value.toFixed(1))} ${units[unit]}`;
}

/** One word of a command that can be pasted into a shell. */
export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
