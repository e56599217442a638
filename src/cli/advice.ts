import { existsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { isOsdError, type OsdError } from "../osd/errors.js";
import { discoverDevices } from "../osd/open.js";
import { count, shellWord } from "../util/text.js";
import type { Arguments } from "./arguments.js";
import { optionsOf, type Syntax } from "./command.js";
import type { Word } from "./getopt.js";

/** What the user has asked for. */
export interface Request {
  path: string[];
  target: Syntax;
  args: Arguments;
}

/** The same command with other arguments, ready to be pasted. */
export function commandLine({ path, target }: Omit<Request, "args">, words: readonly Word[]): string {
  const spell = ({ option, value }: Word) => {
    if (option === undefined) return shellWord(value?.replace(/^-/, "./-") ?? "");
    if (value !== undefined) return `--${option}=${shellWord(value)}`;
    const letter = optionsOf(target)[option]?.short?.[0];
    return letter ? `-${letter}` : `--${option}`;
  };
  const optionsFirst = (a: Word, b: Word) => Number(!a.option) - Number(!b.option);
  const inOrder = "ordered" in target ? words : words.toSorted(optionsFirst);
  return [...path, ...inOrder.map(spell)].join(" ");
}

const isDevice = (word: Word, address: string) => (word.option ?? "dev") === "dev" && word.value === address;

/** The line in which this device is the value of an option. */
export const lineWith = (request: Request, option: string, address: string): string =>
  commandLine(
    request,
    request.args.words.map((word) => (isDevice(word, address) ? { option, value: address } : word)),
  );

export const looksLikeDevice = (operand: string): boolean =>
  /^([a-z][a-z0-9+.-]*:\/\/|\/dev\/osd)/i.test(operand) ||
  ["md", "dfiles"].some((part) => existsSync(`${operand}/${part}`));

/**
 * Whether the operand was likely meant for --path: it is absolute, and not in a device's folder as a mistyped
 * device would be.
 */
function isPathInVolume({ target, args }: Request, operand: string): boolean {
  const devices = args.operands.filter(looksLikeDevice);
  return (
    "path" in optionsOf(target) &&
    !args.has("path") &&
    !args.has("inode") &&
    operand.startsWith("/") &&
    (devices.length > 0 || args.has("scan")) &&
    devices.every((device) => dirname(device) !== dirname(operand))
  );
}

/** Only for mkfs.exofs. A user of any other command wants the data that should have been there. */
function adviceOnMaking(request: Request, { address, message }: OsdError): string | undefined {
  if (!/no such store|the folder is empty|no md\/osd.db and no data/.test(message)) return undefined;
  // --format wipes a device, so it is suggested only for those that do not exist yet.
  const isNew = ({ option = "dev", value = "" }: Word) =>
    option === "dev" && (value === address || !looksLikeDevice(value));
  const words = request.args.words.flatMap((word, at, all) =>
    isNew(word) && all[at + 1]?.option !== "format" ? [word, { option: "format" }] : word,
  );
  return `--format makes a new store:\n${commandLine(request, words)}`;
}

/** For an operand that is no device: the line that was likely meant. */
export async function adviceOn(error: unknown, request: Request): Promise<string | undefined> {
  if (!isOsdError(error, "no-device")) return undefined;
  const { address } = error;
  const { target, args } = request;
  if (!args.words.some((word) => isDevice(word, address))) return undefined;
  if ("format" in optionsOf(target) && !args.has("upgrade")) return adviceOnMaking(request, error);
  if (looksLikeDevice(address) || !("scan" in optionsOf(target))) return undefined;
  if (isPathInVolume(request, address))
    return `A file in the volume is named with --path:\n${lineWith(request, "path", address)}`;
  if (!statSync(address, { throwIfNoEntry: false })?.isDirectory()) return undefined;
  const stores = (await discoverDevices(address)).filter((found) => typeof found === "string");
  if (stores.length === 0) return undefined;
  return `It holds ${count(stores.length, "store")}, which --scan finds:\n${lineWith(request, "scan", address)}`;
}
