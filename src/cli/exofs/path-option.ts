import { pathBytes } from "../../host/path-bytes.js";
import { printable } from "../../util/text.js";
import type { SubjectOptions } from "../../volume/path-lookup.js";
import type { PathFlaw } from "../../volume/tree/flaws.js";
import type { Arguments } from "../arguments.js";
import { Fold } from "../fold.js";
import { bytesField } from "../json.js";
import type { Terminal } from "../terminal.js";
import { volumeOf } from "../volume-options.js";

/** The volume, and the file in it, that the arguments name. */
export async function subjectOf(args: Arguments, terminal: Terminal): Promise<SubjectOptions> {
  args.refuseBeside("inode", ["path"]);
  const path = args.text("path");
  const inode = args.whole("inode");
  return {
    ...(await volumeOf(args, terminal)),
    path: path === undefined ? undefined : pathBytes(path),
    inode,
  };
}

export const flawText = ({ kind, path, inode, reason }: PathFlaw): string =>
  `${kind}: ${printable(path)}${inode ? ` (inode ${inode})` : ""}: ${reason}`;

/** Lists flaws on standard error. */
export function flawList(args: Arguments, terminal: Terminal): { add(flaw: PathFlaw): void; end(): void } {
  const fold = new Fold(args, process.stderr, (text) => terminal.tell(text));
  return { add: (flaw) => fold.add(flaw.kind, flawText(flaw)), end: () => fold.end() };
}

export const flawJson = ({ path, savedAs, ...flaw }: PathFlaw): object => ({
  ...bytesField("path", path),
  ...flaw,
  ...(savedAs && bytesField("savedAs", savedAs)),
});

export const isLoss = ({ kind }: PathFlaw): boolean => ["lost", "partial", "unverified"].includes(kind);
