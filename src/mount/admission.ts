import { standsInTheWay, takeInventory } from "../fsck/inventory.js";
import { count, listed } from "../util/text.js";
import { adviceOnStale, describeStale } from "../volume/members/advice.js";
import type { Assembly } from "../volume/members/assemble.js";
import { readCounters } from "../volume/members/counters.js";
import type { Probe } from "../volume/members/probe.js";

/** A check takes time and memory for each file, so a larger volume gets one only if that is asked for. */
const CHECKED_UP_TO = 250_000n;

export interface Obstacle {
  reason: string;
  hint: string;
}

export const REPAIR_HINT = "Unmount it, and repair it with exofs-fsck.";

export const NOT_UNMOUNTED: Obstacle = {
  reason: "the volume was not unmounted cleanly",
  hint: "Unmount it, and run exofs-fsck -p.",
};

/** What speaks against writing, as far as the members' own records show it. */
export function obstacleInMembers(assembly: Assembly): Obstacle | undefined {
  const { volume, members } = assembly;
  const [stale] = assembly.stale;
  if (stale && volume.diverged.length > 0)
    return { reason: describeStale(volume, stale), hint: adviceOnStale(assembly) };
  if (volume.missing.length > 0) {
    const which = `${volume.missing.length > 1 ? "devices" : "device"} ${listed(volume.missing.map(String))}`;
    return {
      reason: `the volume is degraded, with ${which} of ${members.length} missing or out of date`,
      hint: stale
        ? adviceOnStale(assembly)
        : "Name every member. exofs-fsck tells more, and exofs replace rebuilds one that is lost.",
    };
  }
  const isUnfinished = ({ unfinished }: Probe) => !!unfinished && unfinished !== "mount";
  const faulty = members.find(
    (probe) =>
      !probe?.fscb || isUnfinished(probe) || probe.recordFaults.length > 0 || (volume.table && !probe.table),
  );
  if (faulty) return { reason: `${faulty.osd.address} is damaged or unfinished`, hint: REPAIR_HINT };
  return volume.interruptedMount && NOT_UNMOUNTED;
}

export const isSmallEnoughToCheck = (assembly: Assembly): boolean =>
  (readCounters(assembly)[0]?.numFiles ?? 0n) <= CHECKED_UP_TO;

/** What a check finds. The driver leaves no mark when it crashes, so nothing less can tell. */
export async function obstacleInFiles(assembly: Assembly): Promise<Obstacle | undefined> {
  const { problems } = await takeInventory(assembly, {});
  const faults = problems.filter(standsInTheWay);
  const [first] = faults;
  const reason = `the volume is damaged (${count(faults.length, "problem")}, such as ${first?.code})`;
  return first && { reason, hint: REPAIR_HINT };
}
