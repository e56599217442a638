import { STATS_ATTRIBUTE } from "../../format/ids.js";
import type { Osd } from "../../osd/osd.js";
import { OBJECT_ATTRIBUTES } from "./objects.js";

/** Runs `use` on the devices, behind an undo file if one is named. Whatever a driver does changes what it watches. */
export async function undoably<T>(
  undoFile: string | undefined,
  osds: Osd[],
  pid: bigint,
  use: (osds: Osd[]) => Promise<T>,
): Promise<T> {
  if (undoFile === undefined) return use(osds);
  const { withUndoFile } = await import("../../osd/undo/record.js");
  return withUndoFile(undoFile, osds, { pid, watched: [...OBJECT_ATTRIBUTES, STATS_ATTRIBUTE] }, use);
}
