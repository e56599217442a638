import { type ListedPath, list } from "../../inspect/list.js";
import { printable } from "../../util/text.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { bytesField, toJson } from "../json.js";
import { LineOutput } from "../output.js";
import type { Terminal } from "../terminal.js";
import { deviceText, modeText } from "./inode-text.js";
import { timeText } from "./local-time.js";
import { flawList, isLoss, subjectOf } from "./path-option.js";

function jsonRow({ path, ino, inode, target, deviceNumber, inferred }: ListedPath): string {
  const { uid, gid, links: nlink, size, mtime } = inode;
  return toJson({
    ...bytesField("path", path),
    ...{ ino, mode: inode.mode.toString(8), uid, gid, nlink, size, mtime },
    ...bytesField("target", target),
    rdev: deviceNumber && deviceText(deviceNumber),
    inferred: inferred || undefined,
  });
}

function longRow({ inode, target, deviceNumber }: ListedPath, name: string): string {
  const column = (value: unknown, width: number) => String(value).padStart(width);
  const size = deviceNumber ? deviceText(deviceNumber) : inode.size;
  const numbers = `${column(inode.links, 3)} ${column(inode.uid, 6)} ${column(inode.gid, 6)} ${column(size, 11)}`;
  return `${modeText(inode.mode)} ${numbers} ${timeText(inode.mtime)} ${name}${target ? ` -> ${printable(target)}` : ""}`;
}

export async function runList(args: Arguments, terminal: Terminal): Promise<number> {
  const recursive = args.has("recursive");
  const json = args.has("json");
  const long = args.has("long");
  const output = new LineOutput();
  const rowOf = (listed: ListedPath) => {
    if (json) return jsonRow(listed);
    const name = printable(recursive ? listed.path : listed.path.subarray(listed.path.lastIndexOf("/") + 1));
    return long ? longRow(listed, name) : name;
  };
  const { flaws } = await list({
    ...(await subjectOf(args, terminal)),
    recursive,
    onPath: (listed) => output.add(rowOf(listed)),
  }).finally(() => output.flush());
  const flawLines = flawList(args, terminal);
  for (const flaw of flaws) flawLines.add(flaw);
  flawLines.end();
  return flaws.some(isLoss) ? Exit.uncorrected : Exit.ok;
}
