import { PAGE } from "../../format/ids.js";
import { roundUp } from "../../util/numbers.js";
import type { Components } from "./components.js";
import { extendComponents } from "./extend.js";
import type { FileData } from "./file-data.js";

/** Whether every component is there, with the length that so many bytes of the file need. */
export const holdsAllOf = ({ placement, lengths }: Components, size: bigint): boolean =>
  placement.columns.every((copies, column) =>
    copies.every((device) => (lengths[device] ?? -1n) >= placement.geometry.componentLength(column, size)),
  );

/** The components that are longer than the file's size needs, each with its limit. Parity keeps its last page whole. */
export function overlongComponents({
  components,
  geometry,
  size,
}: FileData): { device: number; limit: bigint }[] {
  return components.placement.columns.flatMap((copies, column) => {
    const needed = geometry.componentLength(column, size);
    const endsInParity =
      needed > 0n && geometry.slotOf(column, (needed - 1n) / geometry.unit) >= geometry.dataWidth;
    const limit = endsInParity ? roundUp(needed, PAGE) : needed;
    return copies
      .filter((device) => (components.lengths[device] ?? 0n) > limit)
      .map((device) => ({ device, limit }));
  });
}

/** Makes every component as long as the file's size needs, to the byte, so that the file can grow again and show zeros. */
export async function fitComponents(data: FileData): Promise<void> {
  for (const { device, limit } of overlongComponents(data)) await data.components.truncateCopy(device, limit);
  await extendComponents(data);
}
