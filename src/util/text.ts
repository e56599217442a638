import { isUtf8 } from "node:buffer";

const escapeByte = (byte: number) => `\\x${byte.toString(16).padStart(2, "0")}`;
const escapeCharacter = (character: string) =>
  character === "\\" ? "\\\\" : [...Buffer.from(character)].map(escapeByte).join("");

/** Bytes from a device as text that cannot steer a terminal. */
export function printable(name: Buffer): string {
  return isUtf8(name)
    ? name.toString().replace(/[\p{Cc}\p{Bidi_Control}\\]/gu, escapeCharacter)
    : name
        .toString("latin1")
        .replace(/[^ -~]|\\/g, (character) =>
          character === "\\" ? "\\\\" : escapeByte(character.charCodeAt(0)),
        );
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
  for (; value >= 1024 && unit < units.length - 1; unit++) value /= 1024;
  return `${Number(value.toFixed(1))} ${units[unit]}`;
}

/** One word of a command that can be pasted into a shell. */
export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
