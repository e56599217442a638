import type { DataMap } from "../../format/data-map.js";
import { Geometry } from "../../raid/geometry.js";
import { byteSize, count } from "../../util/text.js";

/** How many devices may go, whichever they are, with all file data kept. */
const devicesToSpare = ({ copies, parity }: Geometry): number => copies * (parity + 1) - 1;

/** "RAID 5, 2 groups of 3, 16 KiB units; survives the loss of any 1 device". */
export function describeLayout(map: DataMap, { isDataOnly = false } = {}): string {
  const geometry = new Geometry(map);
  const { level, copies, width, groups, columns, unit } = geometry;
  const backup = devicesToSpare(geometry);
  const shape = map.groupWidth
    ? `${count(groups, "group")} of ${width}, ${map.groupDepth} deep`
    : count(width, "column");
  const parts = [
    ...(columns > 1
      ? [`RAID ${level}`, shape, `${byteSize(unit)} units`]
      : [copies > 1 ? "mirrored" : "one device for each file"]),
    ...(copies > 1 ? [`${copies} copies`] : []),
  ];
  if (map.numComps === 1) return "a single device; no redundancy";
  return `${parts.join(", ")}; ${backup > 0 ? `${isDataOnly ? "file data " : ""}survives the loss of any ${backup > 1 ? `${backup} devices` : "one device"}` : "no redundancy"}`;
}
