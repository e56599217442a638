import { SINGLE_DEVICE_MAP } from "../format/data-map.js";
import { encodeDeviceTable } from "../format/device-table.js";
import { type Counters, encodeFscb, encodeStats, type Fscb, fscbV0 } from "../format/fscb.js";
import { FSCB_OID, STATS_ATTRIBUTE, TABLE_OID } from "../format/ids.js";
import { replaceObject } from "../osd/objects.js";
import { OSD_NAME, type Osd } from "../osd/osd.js";
import { EMPTY, padded, sameBytes } from "../util/bytes.js";
import { markPartition } from "../volume/members/marks.js";
import type { Probe } from "../volume/members/probe.js";

/** What a conversion can change on its one device. */
export interface DeviceState {
  fscb: Fscb;
  stats: Counters | "malformed" | undefined;
  hasTable: boolean;
  osdname: Buffer;
}

/** Each step is flushed before the next begins, and leaves the volume valid in one of the versions. */
export type Step = (osd: Osd) => Promise<void>;

const when = (needed: boolean, ...steps: Step[]) => (needed ? steps : []);

function statsSteps({ pid, statsBytes }: Probe, { stats }: DeviceState): Step[] {
  if (stats === "malformed") return [];
  const value = stats && encodeStats(stats);
  return when(!sameBytes(value, statsBytes), (osd) =>
    osd.setAttributes(pid, 0n, [{ ...STATS_ATTRIBUTE, value: value ?? EMPTY }]),
  );
}

/** The one write of the FSCB switches the version. Version 0 ignores what the steps before it write. */
export function stepsUp(probe: Probe, before: DeviceState, after: DeviceState): Step[] {
  const { pid, identity } = probe;
  const table = encodeDeviceTable({
    dataMap: SINGLE_DEVICE_MAP,
    devices: [{ ...identity, osdname: after.osdname }],
  });
  // Version 1 with a table and a count of 0 looks damaged, so the mark tells a check that an upgrade is under way.
  const needsMark = before.fscb.version === 1;
  return [
    ...when(needsMark, (osd) => markPartition(osd, pid, "upgrade")),
    ...when(!after.osdname.equals(before.osdname), (osd) =>
      osd.setAttributes(0n, 0n, [{ ...OSD_NAME, value: after.osdname }]),
    ),
    ...statsSteps(probe, after),
    (osd) => replaceObject(osd, pid, TABLE_OID, table),
    (osd) => replaceObject(osd, pid, FSCB_OID, encodeFscb(after.fscb)),
    ...when(needsMark, (osd) => markPartition(osd, pid)),
  ];
}

export function stepsDown(probe: Probe, before: DeviceState, after: DeviceState): Step[] {
  const { pid, fscbBytes = EMPTY } = probe;
  const converts = before.fscb.version === 1;
  const writeFscb =
    (bytes: Buffer): Step =>
    (osd) =>
      osd.write(pid, FSCB_OID, 0n, bytes);
  return [
    // The FSCB takes over the true counters before the stats attribute is removed.
    ...when(
      converts,
      writeFscb(encodeFscb({ ...before.fscb, nextId: after.fscb.nextId, numFiles: after.fscb.numFiles })),
    ),
    ...statsSteps(probe, after),
    // The zeros clear the magic of version 1 in the same write that sets that of version 0.
    ...when(converts, writeFscb(padded(encodeFscb(after.fscb), fscbBytes.length))),
    ...when(fscbBytes.length > fscbV0.size, (osd) => osd.truncate(pid, FSCB_OID, BigInt(fscbV0.size))),
    ...when(before.hasTable, (osd) => osd.remove(pid, TABLE_OID)),
    ...when(probe.unfinished === "upgrade", (osd) => markPartition(osd, pid)),
  ];
}
