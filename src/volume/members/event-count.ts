import { EVENT_COUNT_ATTRIBUTE } from "../../format/ids.js";
import { struct, u64 } from "../../format/struct.js";
import type { Attribute } from "../../osd/osd.js";

/** Stored with its complement, so that a damaged count cannot make all other members look stale. */
const eventCount = struct("event count", { count: u64, complement: u64 });
const complementOf = (count: bigint) => BigInt.asUintN(64, ~count);

/** Earlier releases raised the count by this much at each end of a mount, one step at a time on all members. */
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
