import { settleAll } from "../../util/concurrency.js";
import type { FileData } from "./file-data.js";

/**
 * Gives every component the length that it would have if the file had no holes, so that one found shorter has
 * been truncated. What is added takes no room. Nothing is shortened, and lost components are left out.
 */
export async function extendComponents({ components, geometry, size }: FileData): Promise<void> {
  await settleAll(
    components.placement.columns.flatMap((copies, column) => {
      const full = geometry.componentLength(column, size);
      return copies
        .filter((device) => (components.lengths[device] ?? full) < full)
        .map((device) => components.truncateCopy(device, full));
    }),
  );
}
