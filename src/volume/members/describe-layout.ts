import type { DataMap } from "../../format/data-map.js";
import { Geometry } from "../../raid/geometry.js";
import { byteSize, count } from "../../util/text.js";

/** How many devices may be lost, whichever they are, with all file data kept. */
const toleratedLosses = ({ copies, parity }: Geometry): number => copies * (parity + 1) - 1;

function describeStriping({ map, level, copies, width, groups, columns, unit }: Geometry): string {
  if (columns <= 1) return copies > 1 ? "mirrored" : "one device for each file";
  const shape = map.groupWidth
    ? `${count(groups, "group")} of ${width}, ${map.groupDepth} deep`
    : count(width, "column");
  return `RAID ${level}, ${shape}, ${byteSize(unit)} units`;
}

function describeRedundancy(geometry: Geometry, isDataOnly: boolean): string {
  const losses = toleratedLosses(geometry);
  if (losses === 0) return "no redundancy";
  const devices = losses > 1 ? `${losses} devices` : "one device";
  return `${isDataOnly ? "file data " : ""}survives the loss of any ${devices}`;
}

/** "RAID 5, 2 groups of 3, 4 deep, 16 KiB units; survives the loss of any one device". */
export function describeLayout(map: DataMap, { isDataOnly = false } = {}): string {
  const geometry = new Geometry(map);
  if (map.numComps === 1) return "a single device; no redundancy";
  const copies = geometry.copies > 1 ? `, ${geometry.copies} copies` : "";
  return `${describeStriping(geometry)}${copies}; ${describeRedundancy(geometry, isDataOnly)}`;
}
