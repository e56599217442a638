import { encodeDeviceTable } from "../../format/device-table.js";
import { encodeFscb, encodeStats, type Fscb } from "../../format/fscb.js";
import { FSCB_OID, STATS_ATTRIBUTE, TABLE_OID } from "../../format/ids.js";
import { getAttribute, replaceObject } from "../../osd/objects.js";
import { max } from "../../util/numbers.js";
import type { Assembly } from "./assemble.js";
import { readCounters, statsDevices } from "./counters.js";
import { eventCountAttribute } from "./event-count.js";
import type { Volume } from "./volume.js";

/** The last writes on devices of `whole` that have been filled from `source`. With its FSCB each is a member. */
export async function enrol(
  source: Assembly,
  whole: Volume,
  devices: readonly number[],
  fscb: Fscb,
): Promise<void> {
  const { pid, table, version } = whole;
  const eventCount = source.members.map((probe) => probe?.eventCount ?? 0n).reduce(max);
  // An older driver would leave the attribute stale, so it is written only where the volume had or needs one.
  const needsStats = readCounters(source).some(
    ({ source, nextId }) => source === "stats attribute" || nextId < fscb.nextId,
  );
  for (const device of devices) {
    const osd = whole.osd(device);
    const keepsStats = version === 1 && statsDevices(whole).includes(device);
    if (keepsStats && (needsStats || (await getAttribute(osd, pid, 0n, STATS_ATTRIBUTE))))
      await osd.setAttributes(pid, 0n, [{ ...STATS_ATTRIBUTE, value: encodeStats(fscb) }]);
    if (eventCount > 0n || (await getAttribute(osd, pid, 0n, eventCountAttribute(0n))))
      await osd.setAttributes(pid, 0n, [eventCountAttribute(eventCount)]);
    if (table) await replaceObject(osd, pid, TABLE_OID, encodeDeviceTable(table));
  }
  await whole.flush();
  for (const device of devices) await replaceObject(whole.osd(device), pid, FSCB_OID, encodeFscb(fscb));
  await whole.flush();
}
