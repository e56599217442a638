import { encodeStamp, STAMP_OFFSET } from "../../format/commit-stamp.js";
import { encodeDeviceTable } from "../../format/device-table.js";
import { encodeFscb, encodeStats, type Fscb } from "../../format/fscb.js";
import {
  EVENT_COUNT_ATTRIBUTE,
  FSCB_OID,
  GENERATION_ATTRIBUTE,
  STATS_ATTRIBUTE,
  TABLE_OID,
} from "../../format/ids.js";
import { getAttribute, replaceObject, withValue } from "../../osd/objects.js";
import type { AttributeId, Osd } from "../../osd/osd.js";
import { EMPTY, padded, sameBytes } from "../../util/bytes.js";
import type { Assembly } from "./assemble.js";
import { readCounters, statsDevices } from "./counters.js";
import { copyJournal } from "./journal-slots.js";
import type { Volume } from "./volume.js";

async function copyAttributes(from: Osd, to: Osd, pid: bigint, ids: readonly AttributeId[]): Promise<void> {
  for (const id of ids) {
    const value = await getAttribute(from, pid, 0n, id);
    if (!sameBytes(value, await getAttribute(to, pid, 0n, id)))
      await to.setAttributes(pid, 0n, [withValue(id, value ?? EMPTY)]);
  }
}

/**
 * The last writes on devices of `whole` that have been filled from `source`. The FSCB, written last, makes
 * each a member.
 */
export async function enrol(
  source: Assembly,
  whole: Volume,
  devices: readonly number[],
  fscb: Fscb,
): Promise<void> {
  const { pid, table, version } = whole;
  // After a crash only some members may have the journal's last record.
  const lastRecord = source.volume.interruptedMount?.record;
  const model = source.members.find((probe) => probe !== undefined && probe.mount?.record === lastRecord);
  // An older driver would leave the attribute stale, so it is written only where the volume had or needs one.
  const needsStats = readCounters(source).some(
    (copy) => copy.source === "stats attribute" || copy.nextId < fscb.nextId,
  );
  for (const device of devices) {
    const osd = whole.osd(device);
    const keepsStats = version === 1 && statsDevices(whole).includes(device);
    if (keepsStats && (needsStats || (await getAttribute(osd, pid, 0n, STATS_ATTRIBUTE))))
      await osd.setAttributes(pid, 0n, [{ ...STATS_ATTRIBUTE, value: encodeStats(fscb) }]);
    if (model) await copyAttributes(model.osd, osd, pid, [GENERATION_ATTRIBUTE, EVENT_COUNT_ATTRIBUTE]);
    await copyJournal(model?.mount && model.osd, osd, pid);
    if (table) await replaceObject(osd, pid, TABLE_OID, encodeDeviceTable(table));
  }
  await whole.flush();
  const stamp = model?.mount?.stamp;
  const content = stamp
    ? Buffer.concat([padded(encodeFscb(fscb), STAMP_OFFSET), encodeStamp(stamp)])
    : encodeFscb(fscb);
  for (const device of devices) await replaceObject(whole.osd(device), pid, FSCB_OID, content);
  await whole.flush();
}
