import { type DeviceTable, encodeDeviceTable } from "../format/device-table.js";
import { encodeFscb, encodeStats } from "../format/fscb.js";
import { FSCB_OID, STATS_ATTRIBUTE, TABLE_OID } from "../format/ids.js";
import type { Census } from "../fsck/census.js";
import { examine } from "../fsck/examine.js";
import { trueFscb } from "../fsck/repairs/counters.js";
import { replaceObject } from "../osd/objects.js";
import { type Device, withDevices } from "../osd/open.js";
import { Placement } from "../raid/placement.js";
import { ExofsError, UsageError } from "../util/errors.js";
import { indexes } from "../util/numbers.js";
import { type JobControl, stopIfCancelled } from "../util/progress.js";
import { count, listed, printable } from "../util/text.js";
import { type Assembly, assemble } from "../volume/members/assemble.js";
import { readCounters, statsDevices } from "../volume/members/counters.js";
import { describeLayout } from "../volume/members/describe-layout.js";
import { markPartition } from "../volume/members/marks.js";
import { type Probe, probeDevice, probeDevices } from "../volume/members/probe.js";
import { sameName } from "../volume/members/table-versions.js";
import { Volume } from "../volume/members/volume.js";
import { refuseOutsiders, type VolumeOptions } from "../volume/open.js";
import { type Casualty, fillDevices } from "./fill.js";
import { inspectNewcomer, type Newcomer, prepareNewcomer, refuseIfInUse } from "./newcomer.js";

export interface ReplaceOptions extends VolumeOptions, JobControl {
  /** One for each missing member, in table order. A store folder that does not exist is created. */
  replacements: readonly Device[];
  /** Overwrite what a replacement holds in the volume's partition. */
  force?: boolean;
  /** Called before the new devices join, so that a cut after that cannot lose the list. */
  onCasualties?: (casualties: Casualty[]) => void;
}

export interface ReplaceResult {
  pid: bigint;
  members: { index: number; address: string; osdname: Buffer }[];
  /** Empty if an earlier run had done the rebuilding. */
  casualties: Casualty[];
}

function survivesLoss({ geometry, members }: Volume): boolean {
  return indexes(members.length).every((oid) => {
    const lost = Placement.rotating(geometry, BigInt(oid)).columns.map((copies) =>
      copies.every((device) => !members[device]),
    );
    return indexes(geometry.groups).every(
      (group) =>
        lost.slice(group * geometry.width, (group + 1) * geometry.width).filter(Boolean).length <=
        geometry.parity,
    );
  });
}

function requireReplaceable({ volume, members }: Assembly, newcomers: readonly Newcomer[]): void {
  const { missing } = volume;
  if (missing.length === 0)
    throw new ExofsError("no member is missing", { hint: "Leave out the device that is to be replaced." });
  if (!survivesLoss(volume)) {
    throw new ExofsError(
      `too many devices are gone: ${missing.length} of ${members.length} (${describeLayout(volume.dataMap)})`,
      {
        hint: "Nothing was written. exofs extract saves what is left.",
      },
    );
  }
  if (newcomers.length !== missing.length) {
    const names = missing.map((device) => printable(volume.table?.devices[device]?.osdname ?? Buffer.of()));
    throw new UsageError(
      `${count(missing.length, "member is", "members are")} missing (${listed(names)}), and each needs one --with`,
    );
  }
  const names = [...members.flatMap((probe) => probe?.identity ?? []), ...newcomers];
  const twin = newcomers.find((newcomer) =>
    names.some((other) => other !== newcomer && sameName(other, newcomer)),
  );
  if (twin)
    throw new ExofsError(`${twin.osd.address} has the osdname of another device, ${printable(twin.osdname)}`);
}

/** The last writes on a new device. With its FSCB it is a member. */
async function enrol(census: Census, whole: Volume): Promise<void> {
  const { pid, missing } = census.volume;
  const fscb = trueFscb(census);
  const copies = readCounters(census.assembly);
  // An older driver would leave the attribute stale, so it is written only where the volume had or needs one.
  const needsStats = copies.some(
    ({ source, nextId }) => source === "stats attribute" || nextId < fscb.nextId,
  );
  for (const device of missing) {
    const osd = whole.osd(device);
    if (needsStats && statsDevices(whole).includes(device))
      await osd.setAttributes(pid, 0n, [{ ...STATS_ATTRIBUTE, value: encodeStats(fscb) }]);
    await replaceObject(osd, pid, TABLE_OID, encodeDeviceTable(whole.table as DeviceTable));
  }
  await whole.flush();
  for (const device of missing) await replaceObject(whole.osd(device), pid, FSCB_OID, encodeFscb(fscb));
  await whole.flush();
}

async function rebuild(
  assembly: Assembly,
  newcomers: readonly Newcomer[],
  options: ReplaceOptions,
): Promise<[Volume, Casualty[]]> {
  const { volume } = assembly;
  requireReplaceable(assembly, newcomers);
  if (!options.force) for (const newcomer of newcomers) await refuseIfInUse(newcomer);
  const { census, findings, isComplete } = await examine(assembly, options);
  const obstacle = findings.find(({ code }) =>
    ["version-unknown", "map-contradicted", "device-stale", "device-unfinished"].includes(code),
  );
  if (obstacle || !isComplete)
    throw new ExofsError(`the remaining devices cannot be trusted: ${obstacle?.text}`);

  const [members, devices] = [[...volume.members], [...(volume.table?.devices ?? [])]];
  for (const [index, newcomer] of newcomers.entries()) {
    await prepareNewcomer(newcomer, volume.pid);
    members[volume.missing[index] as number] = newcomer.osd;
    devices[volume.missing[index] as number] = await newcomer.osd.identify();
  }
  const whole = new Volume({ ...volume, members, table: { dataMap: volume.dataMap, devices } });
  const casualties = await fillDevices(census, whole);
  options.onCasualties?.(casualties);
  stopIfCancelled(options);
  await enrol(census, whole);
  return [whole, casualties];
}

/** The volume, if the new devices have joined it in an earlier run. */
async function joinedEarlier(
  survivors: readonly Probe[],
  newcomers: readonly Newcomer[],
): Promise<Volume | undefined> {
  const isNamed = (probe: Probe) =>
    survivors.some(({ table }) => table?.devices.some((entry) => sameName(entry, probe.identity)));
  const joined = newcomers.flatMap(({ probe }) =>
    probe?.fscb && probe.table && (probe.unfinished === "replace" || isNamed(probe)) ? probe : [],
  );
  if (joined.length < newcomers.length) return undefined;
  const { volume, outsiders } = await assemble([...joined, ...survivors]);
  return volume.missing.length === 0 && outsiders.length === 0 ? volume : undefined;
}

/**
 * Rebuilds missing members on new devices, from mirrors or parity. On the others only the device table
 * changes, and last. The new device keeps a name of its own, so that the old one is never taken for it.
 */
export async function replace(options: ReplaceOptions): Promise<ReplaceResult> {
  const { devices, replacements, force = false, timeoutSeconds } = options;
  if (replacements.length === 0)
    throw new UsageError("no new device is named", { hint: "Name it with --with." });
  const access = (index: number) => ({ write: true, blank: index >= devices.length, timeoutSeconds });
  return withDevices([...devices, ...replacements], access, async (osds) => {
    const survivors = await probeDevices(osds.slice(0, devices.length), options.pid);
    const { pid } = survivors[0] as Probe;
    const newcomers = await Promise.all(
      osds.slice(devices.length).map((osd) => inspectNewcomer(osd, pid, force)),
    );
    const isResuming = newcomers.some(({ probe }) => probe?.unfinished === "replace");
    let [volume, casualties] = [
      force && !isResuming ? undefined : await joinedEarlier(survivors, newcomers),
      [] as Casualty[],
    ];
    if (!volume) {
      const assembly = await assemble(survivors);
      refuseOutsiders(assembly);
      [volume, casualties] = await rebuild(assembly, newcomers, options);
    }
    const table = encodeDeviceTable(volume.table as DeviceTable);
    for (const { osd, tableBytes } of survivors)
      if (!tableBytes?.equals(table)) await replaceObject(osd, pid, TABLE_OID, table);
    await volume.flush();
    for (const { osd } of newcomers)
      if ((await probeDevice(osd, pid)).unfinished) await markPartition(osd, pid);
    const { members } = volume;
    return {
      pid,
      casualties,
      members: newcomers.map(({ osd, osdname }) => ({
        index: members.indexOf(osd),
        address: osd.address,
        osdname,
      })),
    };
  });
}
