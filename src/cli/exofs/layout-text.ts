import { FormatError } from "../../format/errors.js";
import { UnknownLayoutError } from "../../format/layout-attribute.js";
import type { InodeInfo } from "../../inspect/info.js";
import { count } from "../../util/text.js";
import { describeLayout } from "../../volume/members/describe-layout.js";

type Layouts = InodeInfo["layouts"];

export function layoutText(layout: Layouts["file"]): string {
  if (!layout) return "none";
  if (layout instanceof UnknownLayoutError) return `of the unknown function ${layout.generatingFunction}`;
  if (layout instanceof FormatError) return `damaged (${layout.field}: ${layout.reason})`;
  if (layout.kind === "moving-window") return `a moving window of ${count(layout.deviceCount, "device")}`;
  return `explicit, on devices ${layout.devices.join(",")}: ${describeLayout(layout.dataMap)}`;
}

export const layoutRows = (layouts: Layouts): string[][] =>
  Object.entries(layouts).map(([kind, layout]) => [`${kind} layout`, layoutText(layout)]);

function layoutJson(layout: Layouts["file"]): object | null {
  if (layout instanceof UnknownLayoutError) return { kind: "unknown", function: layout.generatingFunction };
  return layout instanceof FormatError ? { kind: "damaged", error: layout.message } : (layout ?? null);
}

export const layoutsJson = ({ file, directory }: Layouts): object => ({
  file: layoutJson(file),
  directory: layoutJson(directory),
});
