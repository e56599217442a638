import type { DeviceTable } from "../../format/device-table.js";
import type { Version } from "../../format/fscb.js";
import { OsdError } from "../../osd/errors.js";
import { canonicalAddress, discoverDevices, withDevices } from "../../osd/open.js";
import type { Osd } from "../../osd/osd.js";
import { beforeNul } from "../../util/bytes.js";
import { collect, readAhead } from "../../util/concurrency.js";
import { holdsExofs, probeDevice } from "./probe.js";
import { tableSeenBy } from "./table-versions.js";

export interface SurveyOptions {
  /** Each a folder of stores, /dev or iscsi://portal. */
  where: readonly string[];
  /** Devices to look at besides those found there. They come first, and it is an error if one cannot be read. */
  devices?: readonly string[];
  timeoutSeconds?: number;
}

export interface SurveyedPartition {
  pid: bigint;
  holdsExofs: boolean;
  version: Version | undefined;
  /** As far as this device tells it. A volume without a table counts as one of a single device. */
  table: DeviceTable | undefined;
}

export interface SurveyedDevice {
  address: string;
  osdname: Buffer;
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

async function surveyDevice(osd: Osd): Promise<SurveyedDevice> {
  const partitions: SurveyedPartition[] = [];
  for (const pid of await osd.listPartitions()) {
    const probe = await probeDevice(osd, pid);
    const [isExofs, table] = [await holdsExofs(probe), await tableSeenBy(probe)];
    partitions.push({ pid, holdsExofs: isExofs, version: probe.fscb?.version, table });
  }
  return { address: osd.address, osdname: (await osd.identify()).osdname, partitions };
}

function volumesOn(devices: readonly SurveyedDevice[]): SurveyedVolume[] {
  const volumes = new Map<string, SurveyedVolume>();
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
      volumes.set(key, {
        pid,
        version: known?.version ?? version,
        table,
        members,
        complete,
        holders: (known?.holders ?? 0) + 1,
      });
    }
  }
  return [...volumes.values()];
}

/** Lists the devices in some places, and the volumes that they make. It only reads. */
export async function survey({ where, devices: named = [], timeoutSeconds }: SurveyOptions): Promise<Survey> {
  const found: (string | OsdError)[] = [...named];
  for (const place of where) found.push(...(await discoverDevices(place, { timeoutSeconds })));
  const addresses = new Map<string, string>();
  for (const address of found.filter((one) => typeof one === "string")) {
    const canonical = await canonicalAddress(address);
    if (!addresses.has(canonical)) addresses.set(canonical, address);
  }
  const look = (address: string) =>
    withDevices([address], { timeoutSeconds }, ([osd]) => surveyDevice(osd as Osd)).catch(
      (error: unknown) => {
        if (error instanceof OsdError && !named.includes(address)) return error;
        throw error;
      },
    );
  const results = await collect(readAhead(addresses.values(), look));
  const devices = results.filter((result): result is SurveyedDevice => !(result instanceof OsdError));
  return {
    devices,
    volumes: volumesOn(devices),
    failures: [...found, ...results].filter((result) => result instanceof OsdError),
  };
}
