import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { shellWord } from "../util/text.js";
import type { UndoFileOptions } from "../volume/members/undoable.js";
import type { Arguments } from "./arguments.js";
import type { OptionSpecs } from "./option-specs.js";

/** Of the commands that may overwrite stored bytes on a guess. */
export const UNDO_OPTIONS: OptionSpecs = {
  "undo-file": {
    short: "z",
    value: "FILE",
    describe: "Save all that is replaced in this file, for exofs undo",
  },
  "no-undo": { describe: "Save nothing, not even before a guess overwrites stored bytes" },
};

/** A user may have none, as in a container. Then no file can be saved, which is reported when one is needed. */
function homeFolder(): string {
  try {
    return homedir();
  } catch {
    return "/nonexistent";
  }
}

/** A new name in the user's folder for state, as the XDG Base Directory Specification has it. */
export function newUndoPath(): string {
  const { XDG_STATE_HOME = "" } = process.env;
  const state = isAbsolute(XDG_STATE_HOME) ? XDG_STATE_HOME : join(homeFolder(), ".local/state");
  const moment = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
  return join(state, "exofs-tools", `${moment}-${crypto.randomUUID().slice(0, 8)}.undo`);
}

export function undoOptionsOf(args: Arguments): UndoFileOptions {
  args.refuseBeside("no-undo", ["undo-file"]);
  return { undoFile: args.text("undo-file"), autoUndoFile: args.has("no-undo") ? undefined : newUndoPath() };
}

/** For a summary. `devices` are those that the file covers. */
export const undoAdvice = (file: string, devices: readonly string[]): string =>
  `What was replaced is saved in ${file}. This takes it back:\n  exofs undo ${[file, ...devices].map(shellWord).join(" ")}`;
