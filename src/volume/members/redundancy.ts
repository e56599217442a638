import type { Geometry } from "../../raid/geometry.js";
import { Placement } from "../../raid/placement.js";
import { indexes } from "../../util/numbers.js";

/** Whether mirrors and parity can give all data of every file without these devices. */
export function survivesLossOf(
  { geometry, members }: { geometry: Geometry; members: readonly unknown[] },
  gone: readonly number[],
): boolean {
  const { groups, width, parity } = geometry;
  return indexes(members.length).every((oid) => {
    const { columns } = Placement.rotating(geometry, BigInt(oid));
    const lost = columns.map((copies) => copies.every((device) => gone.includes(device)));
    return indexes(groups).every(
      (group) => lost.slice(group * width, (group + 1) * width).filter(Boolean).length <= parity,
    );
  });
}
