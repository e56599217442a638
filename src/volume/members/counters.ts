import { decodedOrUndefined } from "../../format/errors.js";
import { type Counters, decodeStats } from "../../format/fscb.js";
import { FSCB_OID } from "../../format/ids.js";
import { Placement } from "../../raid/placement.js";
import type { Assembly } from "./assemble.js";
import type { Volume } from "./volume.js";

/** Table device 0 and its mirrors. */
export const statsDevices = ({ geometry }: Volume): readonly number[] =>
  Placement.rotating(geometry, 0n).home;

/** The only copies of the FSCB that the driver keeps up to date. */
const fscbDevices = ({ geometry }: Volume): readonly number[] => Placement.rotating(geometry, FSCB_OID).home;

export interface CountersCopy extends Counters {
  source: "stats attribute" | "FSCB";
  device: number;
}

/** The readable copies of the counters that a driver would go by: the stats attribute's, or else the FSCB's. */
export function readCounters({ volume, members }: Assembly): CountersCopy[] {
  const fromStats = statsDevices(volume).flatMap((device): CountersCopy[] => {
    const stats =
      volume.version === 1 ? decodedOrUndefined(members[device]?.statsBytes, decodeStats) : undefined;
    return stats ? [{ ...stats, source: "stats attribute", device }] : [];
  });
  if (fromStats.length > 0) return fromStats;
  return fscbDevices(volume).flatMap((device): CountersCopy[] => {
    const fscb = members[device]?.fscb;
    return fscb ? [{ nextId: fscb.nextId, numFiles: fscb.numFiles, source: "FSCB", device }] : [];
  });
}
