import type { LayoutAttribute } from "../../format/layout-attribute.js";
import { inodeInfo } from "../../inspect/info.js";
import { clearLayout, setLayout } from "../../layout/set-layout.js";
import { planLayout } from "../../mkfs/layout.js";
import { UsageError } from "../../util/errors.js";
import { listed, printable } from "../../util/text.js";
import type { LayoutKind } from "../../volume/data/layouts.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { bytesField, toJson } from "../json.js";
import { LAYOUT_OPTIONS, layoutOptionsOf } from "../layout-options.js";
import { aligned, type Terminal } from "../terminal.js";
import { parseWhole } from "../values.js";
import { layoutRows, layoutsJson, layoutText } from "./layout-text.js";
import { subjectOf } from "./path-option.js";

function kindOf(args: Arguments): LayoutKind | undefined {
  args.refuseBeside("file", ["directory"]);
  if (args.has("file")) return "file";
  return args.has("directory") ? "directory" : undefined;
}

function layoutOf(args: Arguments): LayoutAttribute {
  args.refuseBeside("window", ["devices", ...Object.keys(LAYOUT_OPTIONS)]);
  const deviceCount = args.number("window");
  const list = args.text("devices");
  if (deviceCount !== undefined) return { kind: "moving-window", deviceCount };
  if (list === undefined)
    throw new UsageError("no layout is named", {
      hint: "It is --window N, or --devices LIST with the options of mkfs.exofs.",
    });
  const devices = list.split(",").map((index) => Number(parseWhole("devices", index.trim())));
  // Linux opens no explicit layout at all, so its other limits do not matter.
  return { kind: "explicit", dataMap: planLayout(layoutOptionsOf(args), devices.length, true).map, devices };
}

export async function runGet(args: Arguments, terminal: Terminal): Promise<number> {
  const { path, ino, layouts } = await inodeInfo(await subjectOf(args, terminal));
  if (args.has("json"))
    terminal.print(toJson({ ...bytesField("path", path), ino, ...layoutsJson(layouts) }, 2));
  else terminal.print(`${printable(path)} (inode ${ino})\n${aligned(layoutRows(layouts), "  ")}`);
  return Exit.ok;
}

export async function runSet(args: Arguments, terminal: Terminal): Promise<number> {
  const layout = layoutOf(args);
  const kind = kindOf(args);
  const force = args.has("force");
  const { path, kinds } = await setLayout({ ...(await subjectOf(args, terminal)), layout, kind, force });
  terminal.print(`The ${kinds[0]} layout of ${printable(path)} is now ${layoutText(layout)}.`);
  return Exit.ok;
}

export async function runClear(args: Arguments, terminal: Terminal): Promise<number> {
  const { path, kinds } = await clearLayout({ kind: kindOf(args), ...(await subjectOf(args, terminal)) });
  const removed = `Removed the ${listed(kinds)} layout of ${printable(path)}.`;
  terminal.print(
    kinds.length > 0 ? removed : `${printable(path)} has no such layout attribute; nothing to do.`,
  );
  return Exit.ok;
}
