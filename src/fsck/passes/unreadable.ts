import { isOsdError } from "../../osd/errors.js";
import type { FileData } from "../../volume/data/file-data.js";
import { resyncComponent } from "../../volume/resync/resync-component.js";
import { type Finding, finding, RepairRefused } from "../finding.js";

/** A disk remaps a bad sector when it is written. Pages that can be read stay as they are. */
async function rewriteUnreadable(data: FileData, device: number): Promise<void> {
  let isComplete = true;
  try {
    await resyncComponent(data, data.components, device, ({ stored, rebuilt }) => {
      isComplete &&= !!(stored ?? rebuilt);
      return stored ? undefined : rebuilt;
    });
  } catch (error) {
    if (!isOsdError(error, "medium")) throw error;
    throw new RepairRefused(
      "it cannot be written either: repair that on the host, or use exofs replace --old",
    );
  }
  if (!isComplete)
    throw new RepairRefused("no mirror or parity has those bytes: exofs extract saves the rest");
}

/** For the components of which a read has failed so far. */
export function unreadableFindings(data: FileData): Finding[] {
  const { unreadable, ino, volume } = data.components;
  return [...(unreadable ?? [])]
    .sort(([a], [b]) => a - b)
    .map(([device, { message: reason }]) => {
      const fix = data.geometry.isRedundant ? () => rewriteUnreadable(data, device) : undefined;
      return finding("data-unreadable", { reason }, { ino, device: volume.nameOf(device), fix });
    });
}
