import type { DeviceTable } from "../../format/device-table.js";
import type { Version } from "../../format/fscb.js";
import { OsdError } from "../../osd/errors.js";
import { canonicalAddress, discoverDevices, withDevices } from "../../osd/open.js";
import type { DialectName, Osd } from "../../osd/osd.js";
import { beforeNul } from "../../util/bytes.js";
import { collect, readAhead } from "../../util/concurrency.js";
import { isSuperseded } from "./choose-table.js";
import { holdsExofs, type Probe, probeDevice } from "./probe.js";
import { type Candidate, tableSeenBy } from "./table-versions.js";

export interface SurveyOptions {
  /** Each a folder of stores, /dev or iscsi://portal. */
  where: readonly string[];
  /** Devices to look at besides those found there. They come first, and it is an error if one cannot be read. */
  devices?: readonly string[];
  timeoutSeconds?: number;
  /** Look into folders further down, even where a place itself holds stores. */
  deep?: boolean;
}

export interface SurveyedPartition {
  pid: bigint;
  holdsExofs: boolean;
  version: Version | undefined;
  /** As far as this device tells it. A volume without a table counts as one of a single device. */
  table: DeviceTable | undefined;
  /** The device was a member, and the others have put a new one in its place. */
  retired?: boolean;
}

export interface SurveyedDevice {
  address: string;
  osdname: Buffer;
  /** Of a real device. */
  dialect?: DialectName;
  partitions: SurveyedPartition[];
}

export interface SurveyedVolume {
  pid: bigint;
  version: Version | undefined;
  table: DeviceTable;
  /** In table order: the devices that have each member's name. One each makes the volume complete. */
  members: { osdname: Buffer; addresses: string[] }[];
  complete: boolean;
  /** How many devices hold this table. */
  holders: number;
}

export interface Survey {
  devices: SurveyedDevice[];
  volumes: SurveyedVolume[];
  /** What was found and could not be read. */
  failures: OsdError[];
}

export const nameKey = ({ osdname }: { osdname: Buffer }): string => beforeNul(osdname).toString("hex");

async function surveyDevice(osd: Osd, probes: Probe[]): Promise<SurveyedDevice> {
  const partitions: SurveyedPartition[] = [];
  for (const pid of await osd.listPartitions()) {
    const probe = await probeDevice(osd, pid);
    probes.push(probe);
    const isExofs = await holdsExofs(probe);
    const table = await tableSeenBy(probe);
    partitions.push({ pid, holdsExofs: isExofs, version: probe.fscb?.version, table });
  }
  return { address: osd.address, osdname: (await osd.identify()).osdname, dialect: osd.dialect, partitions };
}

/** A volume, with the devices that hold its table. */
type Reading = { volume: SurveyedVolume; holders: string[] };

function volumesOn(devices: readonly SurveyedDevice[]): Reading[] {
  const volumes = new Map<string, Reading>();
  for (const holder of devices) {
    for (const { pid, version, table } of holder.partitions) {
      if (!table) continue;
      const members = table.devices.map((entry) => {
        const isNamed = (device: SurveyedDevice) =>
          nameKey(entry) !== "" &&
          nameKey(device) === nameKey(entry) &&
          device.partitions.some((own) => own.pid === pid);
        const named = devices.filter(isNamed);
        const found = table.devices.length === 1 && !named.includes(holder) ? [holder] : named;
        return { osdname: entry.osdname, addresses: found.map(({ address }) => address) };
      });
      const key = JSON.stringify([String(pid), members.map((member) => [nameKey(member), member.addresses])]);
      const complete = members.every(({ addresses }) => addresses.length === 1);
      const known = volumes.get(key);
      const holders = [...(known?.holders ?? []), holder.address];
      const volume = { pid, version: known?.volume.version ?? version, table, members, complete };
      volumes.set(key, { volume: { ...volume, holders: holders.length }, holders });
    }
  }
  return [...volumes.values()];
}

/** The volumes whose table only retired members hold. */
function supersededAmong(readings: readonly Reading[], probes: readonly Probe[]): Reading[] {
  const candidates = readings.map(({ volume: { pid, table, members }, holders }): Candidate => {
    const among = (addresses: string[]) =>
      probes.filter((probe) => probe.pid === pid && addresses.includes(probe.osd.address));
    return { table, members: members.map(({ addresses }) => among(addresses)[0]), holders: among(holders) };
  });
  // A device that was retired and later came back has retired its successor in turn.
  const yieldsTo = (old: Candidate, other: Candidate) =>
    old.holders[0]?.pid === other.holders[0]?.pid &&
    isSuperseded(old, other) &&
    (!isSuperseded(other, old) || other.holders.length > old.holders.length);
  return readings.filter((_, at) => candidates.some((other) => yieldsTo(candidates[at] as Candidate, other)));
}

/** Lists the devices in some places, and the volumes that they make. It only reads. */
export async function survey(options: SurveyOptions): Promise<Survey> {
  const { where, devices: named = [], timeoutSeconds, deep } = options;
  const probes: Probe[] = [];
  const found: (string | OsdError)[] = [...named];
  for (const place of where) found.push(...(await discoverDevices(place, { timeoutSeconds, deep })));
  const addresses = new Map<string, string>();
  for (const address of found.filter((one) => typeof one === "string")) {
    const canonical = await canonicalAddress(address);
    if (!addresses.has(canonical)) addresses.set(canonical, address);
  }
  const look = (address: string) =>
    withDevices([address], { timeoutSeconds }, ([osd]) => surveyDevice(osd as Osd, probes)).catch(
      (error: unknown) => {
        if (error instanceof OsdError && !named.includes(address)) return error;
        throw error;
      },
    );
  const results = await collect(readAhead(addresses.values(), look));
  const devices = results.filter((result): result is SurveyedDevice => !(result instanceof OsdError));
  const readings = volumesOn(devices);
  const superseded = supersededAmong(readings, probes);
  for (const { address, partitions } of devices)
    for (const partition of partitions)
      if (superseded.some(({ volume, holders }) => volume.pid === partition.pid && holders.includes(address)))
        partition.retired = true;
  // The volume of a retired member is still listed if that device was asked for by name.
  const isListed = (reading: Reading) =>
    !superseded.includes(reading) || reading.holders.some((address) => named.includes(address));
  return {
    devices,
    volumes: readings.filter(isListed).map(({ volume }) => volume),
    failures: [...found, ...results].filter((result) => result instanceof OsdError),
  };
}
