import { decodedOrUndefined } from "../../format/errors.js";
import { type Counters, decodeStats } from "../../format/fscb.js";
import { FSCB_OID } from "../../format/ids.js";
import { Placement } from "../../raid/placement.js";
import { max } from "../../util/numbers.js";
import type { Assembly } from "./assemble.js";
import type { Volume } from "./volume.js";

/** Table device 0 and its mirrors. */
export const statsDevices = ({ geometry }: Volume): readonly number[] =>
  Placement.rotating(geometry, 0n).primary;

/** The only copies of the FSCB that the driver keeps up to date. */
export const fscbDevices = ({ geometry }: Volume): readonly number[] =>
  Placement.rotating(geometry, FSCB_OID).primary;

export interface CountersCopy extends Counters {
  source: "stats attribute" | "FSCB";
  device: number;
}

function statsOn({ volume, members }: Assembly, device: number): CountersCopy | undefined {
  const isKept = volume.version === 1 && statsDevices(volume).includes(device);
  const stats = isKept ? decodedOrUndefined(members[device]?.statsBytes, decodeStats) : undefined;
  return stats && { ...stats, source: "stats attribute", device };
}

function fscbOn({ volume, members }: Assembly, device: number): CountersCopy | undefined {
  const fscb = fscbDevices(volume).includes(device) ? members[device]?.fscb : undefined;
  return fscb && { nextId: fscb.nextId, numFiles: fscb.numFiles, source: "FSCB", device };
}

/** The counters on this member, if the driver keeps any up to date there. */
export const countersOn = (assembly: Assembly, device: number): CountersCopy | undefined =>
  statsOn(assembly, device) ?? fscbOn(assembly, device);

/** The readable copies of the counters that a driver would go by: the stats attribute's, or else the FSCB's. */
export function readCounters(assembly: Assembly): CountersCopy[] {
  const fromStats = statsDevices(assembly.volume).flatMap((device) => statsOn(assembly, device) ?? []);
  return fromStats.length > 0
    ? fromStats
    : fscbDevices(assembly.volume).flatMap((device) => fscbOn(assembly, device) ?? []);
}

/** Linux writes the stats attribute with every new file, and the FSCB only when it syncs. */
export function showsLinuxCrash(assembly: Assembly): boolean {
  const inFscbs = assembly.members.map((probe) => probe?.fscb?.nextId ?? 0n).reduce(max);
  return readCounters(assembly).some(({ nextId }) => nextId > inFscbs);
}
