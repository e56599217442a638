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

/**
 * Makes every component as long as the file's size needs, to the byte, so that the file can grow again and
 * show zeros. Parity keeps its last page whole.
 */
export async function fitComponents(data: FileData): Promise<void> {
  const { components, geometry, size } = data;
  for (const [column, copies] of components.placement.columns.entries()) {
    const needed = geometry.componentLength(column, size);
    const endsInParity =
      needed > 0n && geometry.slotOf(column, (needed - 1n) / geometry.unit) >= geometry.dataWidth;
    const limit = endsInParity ? roundUp(needed, PAGE) : needed;
    for (const device of copies)
      if ((components.lengths[device] ?? 0n) > limit) await components.truncateCopy(device, limit);
  }
  await extendComponents(data);
}
