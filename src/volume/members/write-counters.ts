import { decodedOrUndefined } from "../../format/errors.js";
import { type Counters, decodeStats, encodeFscb, encodeStats } from "../../format/fscb.js";
import { FSCB_OID, STATS_ATTRIBUTE } from "../../format/ids.js";
import { min } from "../../util/numbers.js";
import { statsDevices } from "./counters.js";
import { probeDevice } from "./probe.js";
import type { Volume } from "./volume.js";

/**
 * Changes the valid copies of the counters. That includes every FSCB: without the stats attribute, Linux goes by
 * the FSCB of the device that it is given to mount.
 */
export async function writeCounters(volume: Volume, change: Partial<Counters>): Promise<void> {
  const { pid, version } = volume;
  const changed = <T extends Counters>(old: T): T | undefined => {
    const { nextId = old.nextId, numFiles = old.numFiles } = change;
    const isSame = nextId === old.nextId && numFiles === old.numFiles;
    return isSame
      ? undefined
      : { ...old, nextId, numFiles: version === 0 ? min(numFiles, 0xffffffffn) : numFiles };
  };
  for (const device of volume.members.keys()) {
    const probe = await probeDevice(volume.osd(device), pid, { readsJournal: false });
    const keepsStats = version === 1 && statsDevices(volume).includes(device);
    const stored = keepsStats ? decodedOrUndefined(probe.statsBytes, decodeStats) : undefined;
    const stats = stored && changed(stored);
    const fscb = probe.fscb && changed(probe.fscb);
    if (stats) await probe.osd.setAttributes(pid, 0n, [{ ...STATS_ATTRIBUTE, value: encodeStats(stats) }]);
    if (fscb) await probe.osd.write(pid, FSCB_OID, 0n, encodeFscb(fscb));
  }
  await volume.flush();
}
