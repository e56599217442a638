import { PAGE } from "../../format/ids.js";
import { isStore } from "../../osd/claims.js";
import type { ObjectInfo } from "../../osd/osd.js";
import { forEachInBatches, IN_FLIGHT } from "../../util/concurrency.js";
import { type ObjectScanOptions, type StoredObject, scanObjects } from "./objects.js";
import type { Volume } from "./volume.js";

/** How many large objects are worked on at a time. Each may hold a few MiB of stripes. */
const LARGE_AT_ONCE = 8;
/** Enough for several of a store's batches, which keeps its second thread busy. */
const IN_FLIGHT_TO_STORES = 384;

const isLarge = (component: ObjectInfo | undefined) => component !== undefined && component.length > PAGE;

/** With stores only, no command waits for a network round trip. */
export const hasOnlyStores = ({ reachable }: Volume): boolean =>
  reachable.every((osd) => !osd || isStore(osd));

/** How many small objects a job should work on at a time. */
export const objectsAtOnce = (volume: Volume): number =>
  hasOnlyStores(volume) ? IN_FLIGHT_TO_STORES : IN_FLIGHT;

/** Runs `work`, which reads or writes data, on each object of a scan. */
export function forEachObject(
  volume: Volume,
  work: (object: StoredObject) => Promise<void>,
  options?: ObjectScanOptions,
): Promise<void> {
  const limit = objectsAtOnce(volume);
  const weightOf = ({ components, outdated }: StoredObject) =>
    components.some(isLarge) || outdated?.some(isLarge) ? limit / LARGE_AT_ONCE : 1;
  return forEachInBatches(scanObjects(volume, options), work, limit, weightOf);
}
