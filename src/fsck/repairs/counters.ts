import { type Counters, encodeStats, type Fscb } from "../../format/fscb.js";
import { STATS_ATTRIBUTE } from "../../format/ids.js";
import { max, min } from "../../util/numbers.js";
import { readCounters } from "../../volume/members/counters.js";
import { writeCounters } from "../../volume/members/write-counters.js";
import type { Census } from "../census.js";

/** No volume hands out this many numbers. */
export const ABSURD_NEXT_ID = 1n << 63n;

/** Counters that are safe to mount with: no lower than any that a driver has recorded. */
export function trueCounters(census: Census): Counters {
  const copies = readCounters(census.assembly);
  const recorded = [...copies, ...census.assembly.members.flatMap((probe) => probe?.fscb ?? [])];
  const nextIds = recorded.map(({ nextId }) => nextId).filter((nextId) => nextId < ABSURD_NEXT_ID);
  return {
    nextId: nextIds.reduce(max, census.firstFreeIno),
    numFiles: min(copies[0]?.numFiles ?? BigInt(census.nameCount), 0xffffffffn),
  };
}

export function trueFscb(census: Census): Fscb {
  const { version, table } = census.volume;
  return {
    version,
    ...trueCounters(census),
    newFs: false,
    deviceTableCount: BigInt(table?.devices.length ?? 0),
  };
}

export const writeStats = ({ volume }: Census, device: number, counters: Counters): Promise<void> =>
  volume.osd(device).setAttributes(volume.pid, 0n, [{ ...STATS_ATTRIBUTE, value: encodeStats(counters) }]);

export const writeNextId = ({ volume }: Census, nextId: bigint): Promise<void> =>
  writeCounters(volume, { nextId });
