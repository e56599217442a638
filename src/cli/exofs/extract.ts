import { isatty } from "node:tty";
import { extract } from "../../export/extract.js";
import type { ExtractResult } from "../../export/extraction.js";
import { CancelledError, UsageError } from "../../util/errors.js";
import { byteSize, count } from "../../util/text.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { toJson } from "../json.js";
import { outputWriter } from "../output.js";
import type { Terminal } from "../terminal.js";
import { flawJson, flawList, subjectOf } from "./path-option.js";

const KINDS = ["lost", "partial", "unverified", "inferred", "refused", "renamed", "skipped"];

function summary({ paths, bytes, flaws }: ExtractResult): string {
  const notes: string[] = [];
  for (const kind of KINDS) {
    const amount = flaws.filter((flaw) => flaw.kind === kind).length;
    if (amount > 0) notes.push(`${amount} ${kind}`);
  }
  return `Extracted ${count(paths, "path")}, ${byteSize(bytes)}${notes.length > 0 ? `; ${notes.join(", ")}` : ""}.`;
}

function adviceOn({ flaws }: ExtractResult, args: Arguments): string[] {
  const has = (pattern: RegExp) => flaws.some(({ reason }) => pattern.test(reason));
  const advice: string[] = [];
  if (has(/^data from byte/))
    advice.push("A file with gaps is saved as NAME.partial. The zeros in its gaps are not its data.");
  if (has(/^it exists/)) advice.push("--force replaces files that exist.");
  if (has(/^file too large/))
    advice.push("A file that is too large for the disk fits in pieces: pipe exofs cat into split -b 2G.");
  if (has(/^names may be missing|^its object is gone/) && !args.has("orphans"))
    advice.push("--orphans also saves what has lost its name.");
  return advice;
}

export async function runExtract(args: Arguments, terminal: Terminal): Promise<number> {
  const tar = args.text("tar");
  const json = args.has("json");
  if (tar === "-" && isatty(1)) throw new UsageError("an archive is not written to a terminal");
  if (tar === "-" && json) throw new UsageError("--json and --tar - would both write to standard output");
  const say = (text: string) => (tar === "-" ? terminal.tell(text) : terminal.print(text));
  const flawLines = flawList(args, terminal);
  const result = await extract({
    ...(await subjectOf(args, terminal)),
    ...terminal.control(),
    to: args.text("to"),
    tar: tar === "-" ? outputWriter() : tar,
    force: args.has("force"),
    orphans: args.has("orphans"),
    onFlaw(flaw) {
      if (!json) flawLines.add(flaw);
    },
  })
    .finally(flawLines.end)
    .catch((error: unknown) => {
      const hint = "Run the same command again, with --force, to finish.";
      throw error instanceof CancelledError && tar === undefined
        ? new CancelledError(error.message, { hint })
        : error;
    });
  if (json) say(toJson({ ...result, flaws: result.flaws.map(flawJson) }, 2));
  else say([summary(result), ...adviceOn(result, args)].join("\n"));
  return result.flaws.some(({ kind }) => kind !== "skipped") ? Exit.uncorrected : Exit.ok;
}
