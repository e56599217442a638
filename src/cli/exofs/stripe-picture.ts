import type { DataMap } from "../../format/data-map.js";
import { Geometry } from "../../raid/geometry.js";
import { Placement } from "../../raid/placement.js";
import { indexes } from "../../util/numbers.js";
import { byteSize } from "../../util/text.js";
import { aligned } from "../terminal.js";

const ROWS = 4;
const MAX_DEVICES = 16;

/** The first rows of a file's objects, one column for each device. */
export function stripePicture(map: DataMap): string {
  const geometry = new Geometry(map);
  const placement = Placement.rotating(geometry, 0n);
  const devices = indexes(Math.min(map.numComps, MAX_DEVICES));
  const cell = (device: number, row: bigint) => {
    const column = placement.columnOn(device);
    if (column < 0) return "-";
    const stripe = geometry.stripeAt(geometry.groupOf(column), row);
    const slot = geometry.slotOf(column, row);
    return slot < geometry.dataWidth
      ? `D${stripe * BigInt(geometry.dataWidth) + BigInt(slot)}`
      : `${"PQ"[slot - geometry.dataWidth]}${stripe}`;
  };
  const rows = indexes(ROWS).map((row) => [
    byteSize(BigInt(row) * geometry.unit),
    ...devices.map((device) => cell(device, BigInt(row))),
  ]);
  const parity = ["", ", Pn the parity of stripe n", ", Pn and Qn the parity of stripe n"][geometry.parity];
  const headings = [
    "offset",
    ...devices.map((device) => `dev ${device}`),
    map.numComps > MAX_DEVICES ? "..." : "",
  ];
  const title = `Stripes of a file that starts on device 0 (Dn is its unit n${parity}):`;
  return `${title}\n${aligned([headings, ...rows], "  ")}`;
}
