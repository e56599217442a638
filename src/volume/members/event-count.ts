import { EVENT_COUNT_ATTRIBUTE } from "../../format/ids.js";
import { struct, u64 } from "../../format/struct.js";
import { getAttribute } from "../../osd/objects.js";
import type { Attribute } from "../../osd/osd.js";
import { settleAll } from "../../util/concurrency.js";
import { max } from "../../util/numbers.js";
import type { Volume } from "./volume.js";

/** With its complement, so that a damaged count cannot put all other members behind. */
const eventCount = struct("event count", { count: u64, complement: u64 });
const complementOf = (count: bigint) => BigInt.asUintN(64, ~count);

/** All members take a step before any takes the next, so a cut leaves them at most one apart. */
export const EVENT_STEPS = 2n;

/** 0 for a member that has none, and undefined for one that is damaged. */
export function decodeEventCount(bytes: Buffer | undefined): bigint | undefined {
  if (!bytes) return 0n;
  if (bytes.length !== eventCount.size) return undefined;
  const { count, complement } = eventCount.decode(bytes);
  return complement === complementOf(count) && count < 2n ** 63n ? count : undefined;
}

export const eventCountAttribute = (count: bigint): Attribute => ({
  ...EVENT_COUNT_ATTRIBUTE,
  value: eventCount.encode({ count, complement: complementOf(count) }),
});

/** Makes every earlier copy of a member recognisable as old, whatever the clock says. */
export async function advanceEventCount(volume: Volume): Promise<void> {
  const { pid, members } = volume;
  const osds = members.filter((osd) => osd !== undefined);
  const stored = await settleAll(osds.map((osd) => getAttribute(osd, pid, 0n, EVENT_COUNT_ATTRIBUTE)));
  const counts = stored.map((bytes) => decodeEventCount(bytes) ?? 0n);
  const highest = counts.reduce(max);
  // What an earlier cut left one behind catches up first.
  const first = counts.every((count) => count === highest) ? highest + 1n : highest;
  for (let count = first; count <= highest + EVENT_STEPS; count++) {
    await settleAll(osds.map((osd) => osd.setAttributes(pid, 0n, [eventCountAttribute(count)])));
    await volume.flush();
  }
}
