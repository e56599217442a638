import { driverLimits } from "../../format/data-map.js";
import { decodeDeviceTable, encodeDeviceTable, type TableEntry } from "../../format/device-table.js";
import { attempt, FormatError } from "../../format/errors.js";
import { decodeFscb, decodeStats, encodeFscb, fscbV0, versionByMagic } from "../../format/fscb.js";
import { FSCB_OID, TABLE_OID } from "../../format/ids.js";
import { describeObject } from "../../osd/errors.js";
import { replaceObject } from "../../osd/objects.js";
import { OSD_NAME } from "../../osd/osd.js";
import { isZero } from "../../util/bytes.js";
import { printable } from "../../util/text.js";
import { recoverFromMount } from "../../volume/journal/replay.js";
import { statsDevices } from "../../volume/members/counters.js";
import type { Probe } from "../../volume/members/probe.js";
import { sameName } from "../../volume/members/table-versions.js";
import { WRITE_HOLE } from "../../volume/tree/member-doubts.js";
import type { Census } from "../census.js";
import { type Finding, finding, type Safeguard } from "../finding.js";
import { trueCounters, trueFscb, writeStats } from "../repairs/counters.js";
import { recordFindings } from "./components.js";
import { checkMembership } from "./membership.js";

function fscbFault({ volume }: Census, { fscbBytes }: Probe): string | undefined {
  if (!fscbBytes) return "the FSCB is missing";
  const fscb = attempt(() => decodeFscb(fscbBytes));
  if (fscb instanceof FormatError) return fscb.message;
  const devices = BigInt(volume.table?.devices.length ?? 0);
  if (fscb.version !== volume.version)
    return `the FSCB has version ${fscb.version}, in a volume of version ${volume.version}`;
  if (fscb.deviceTableCount !== devices)
    return `the FSCB counts ${fscb.deviceTableCount} devices, and the table ${devices}`;
  return isZero(fscbBytes.subarray(encodeFscb(fscb).length)) ? undefined : "the FSCB has bytes after its end";
}

function* checkFscb(census: Census, probe: Probe): Generator<Finding> {
  const reason = fscbFault(census, probe);
  if (!reason) return;
  const { osd, pid, fscbBytes } = probe;
  // Without the magic number or another member, nothing says for sure which version the volume has.
  const isGuess =
    census.volume.members.length === 1 && (!fscbBytes || versionByMagic(fscbBytes) === undefined);
  const fix = () => replaceObject(osd, pid, FSCB_OID, encodeFscb(trueFscb(census)));
  yield finding(isGuess ? "fscb-lost" : "fscb-damaged", { reason }, { device: osd.address, fix });
}

function* checkTable({ volume, assembly }: Census, probe: Probe, index: number): Generator<Finding> {
  if (!volume.table) return;
  const { osd, pid, tableBytes, identity } = probe;
  const right = encodeDeviceTable(volume.table);
  const entry = volume.table.devices[index] as TableEntry;
  const device = osd.address;
  if (entry.osdname.length > 0 && !sameName(entry, identity)) {
    const fix = () => osd.setAttributes(0n, 0n, [{ ...OSD_NAME, value: entry.osdname }]);
    yield finding("osdname-lost", { name: printable(entry.osdname) }, { device, fix });
  }
  const own = tableBytes && attempt(() => decodeDeviceTable(tableBytes));
  const circumstances = { device, fix: () => replaceObject(osd, pid, TABLE_OID, right) };
  if (!own || own instanceof FormatError) {
    yield finding("table-damaged", { reason: own?.message ?? "the device table is missing" }, circumstances);
  } else if (!assembly.tableHolders.includes(probe)) {
    const holder = (assembly.tableHolders[0] as Probe).osd.address;
    const basis = assembly.isTableGuessed ? "guess" : "fact";
    yield finding(
      "table-differs",
      { holder, reason: assembly.tableChoice ?? "" },
      { ...circumstances, basis },
    );
  } else if (!encodeDeviceTable(own).equals(right)) {
    yield finding("table-wrong-identity", undefined, circumstances);
  }
}

function statsFault(
  { assembly }: Census,
  statsBytes: Buffer | undefined,
  keepers: readonly number[],
): string | undefined {
  if (statsBytes) {
    const stats = attempt(() => decodeStats(statsBytes));
    return stats instanceof FormatError ? stats.message : undefined;
  }
  const isOnMirror = keepers.some((device) => assembly.members[device]?.statsBytes);
  return isOnMirror ? "the stats attribute, which a mirror has, is missing" : undefined;
}

function* checkStats(census: Census, { osd, statsBytes }: Probe, index: number): Generator<Finding> {
  const keepers = statsDevices(census.volume);
  if (census.volume.version === 0 || !keepers.includes(index)) return;
  const reason = statsFault(census, statsBytes, keepers);
  if (reason === undefined) return;
  yield finding(
    "stats-damaged",
    { reason },
    { device: osd.address, fix: () => writeStats(census, index, trueCounters(census)) },
  );
}

function* checkLeftovers({ volume }: Census, probe: Probe): Generator<Finding> {
  const { osd, unfinished, statsBytes, tableBytes, fscbBytes } = probe;
  const device = osd.address;
  if (unfinished === "mkfs" || unfinished === "replace") {
    yield finding(
      "device-unfinished",
      { command: unfinished === "mkfs" ? "mkfs.exofs" : "exofs replace" },
      { device },
    );
  }
  const remains = {
    "a mark": unfinished === "upgrade",
    "a stats attribute": volume.version === 0 && statsBytes,
    "a device table": volume.version === 0 && tableBytes,
    "padding in the FSCB": volume.version === 0 && (fscbBytes?.length ?? 0) > fscbV0.size,
  };
  for (const [what, isThere] of Object.entries(remains))
    if (isThere) yield finding("conversion-remains", { what }, { device });
}

async function recover({ assembly }: Census, safeguard: Safeguard): Promise<Finding[]> {
  const doubts: Finding[] = [];
  await recoverFromMount(assembly, {
    beforeOverwrite: () => safeguard.startSaving(),
    onWriteHole: (ino) => doubts.push(finding("file-outdated", { reason: WRITE_HOLE }, { ino })),
  });
  return doubts;
}

/** Pass 1. Its repairs run when the other passes have counted the inodes. */
export function* checkDevices(census: Census): Generator<Finding> {
  const { assembly, volume } = census;
  if (volume.interruptedMount)
    yield finding("not-unmounted", undefined, { fix: (safeguard) => recover(census, safeguard) });
  yield* checkMembership(census);
  for (const [index, probe] of assembly.members.entries()) {
    if (!probe) continue;
    for (const { oid, records } of probe.recordFaults) {
      yield* recordFindings(probe.osd, probe.pid, oid, records, describeObject(probe.pid, oid));
    }
    yield* checkLeftovers(census, probe);
    // The table comes first, since an FSCB lets Linux mount.
    yield* checkTable(census, probe, index);
    yield* checkStats(census, probe, index);
    yield* checkFscb(census, probe);
  }
  if (volume.version === 1 && !volume.table) yield finding("table-absent", undefined);
  for (const { reason } of driverLimits(volume.dataMap)) yield finding("map-unsupported", { reason });
}
