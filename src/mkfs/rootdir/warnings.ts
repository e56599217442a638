import { Geometry } from "../../raid/geometry.js";
import { count } from "../../util/text.js";
import { hasComponentPastWrap } from "../../volume/evidence/driver-wrap.js";
import type { MkfsPlan } from "../plan.js";
import { printablePath } from "./rootdir-error.js";
import type { SourceTree } from "./source-tree.js";

/** Warns of what the volume will not hold as it is in the folder, and of what Linux will misread. */
export function rootdirWarnings(
  { nodes, warnings }: SourceTree,
  { version, dataMap }: Pick<MkfsPlan, "version" | "dataMap">,
): string[] {
  const geometry = new Geometry(dataMap);
  const large = version === 0 ? [] : nodes.filter(({ inode }) => hasComponentPastWrap(geometry, inode.size));
  if (!large[0]) return warnings;
  const which = `${large.length > 1 ? "such as " : ""}${printablePath(large[0].path)}`;
  return [
    ...warnings,
    `Linux will misread ${count(large.length, "file")} with more than 4 GiB on one device (${which}): its driver wraps offsets there`,
  ];
}
