import type { DataMap } from "../format/data-map.js";
import { CURRENT_VERSION, VERSIONS, type Version } from "../format/fscb.js";
import { MAX_ID, MIN_PID } from "../format/ids.js";
import { damagedDatabase, isOsdError } from "../osd/errors.js";
import { addressOf, type Device } from "../osd/open.js";
import { type Osd, STORE_SCHEMAS, type StoreSchema } from "../osd/osd.js";
import { DEFAULT_SCHEMA } from "../osd/store/schema.js";
import { ExofsError, UsageError } from "../util/errors.js";
import { hex } from "../util/numbers.js";
import { count, listed, printable } from "../util/text.js";
import { newOsdname, validOsdname } from "../volume/members/osdname.js";
import { holdsExofs, type Probe, probeDevice } from "../volume/members/probe.js";
import { isSingleDeviceMap, type LayoutOptions, planLayout } from "./layout.js";

export interface MkfsDevice {
  device: Device;
  /** Wipe the whole device first, and create it if it is a store folder. */
  format?: boolean;
  /** In bytes, for `format`. Default: all of the device. */
  capacity?: bigint;
  /** For `format`. Default: a new UUID. */
  osdname?: string | Buffer;
}

export interface MkfsRequest extends LayoutOptions {
  pid: bigint;
  /** In table order. */
  devices: readonly MkfsDevice[];
  version?: number;
  /** For the store folders that are formatted. Default: each keeps its own, and a new one gets "2012". */
  storeSchema?: StoreSchema;
  /** Allows RAID 4, and parity with more than 32 stripe pages. */
  force?: boolean;
}

export interface PlannedDevice {
  address: string;
  osdname: Buffer;
  format: boolean;
  capacity: bigint;
  /** For a store folder that is formatted. */
  storeSchema?: StoreSchema;
  /** What is on the device now and will be destroyed, in words. */
  destroys: string[];
}

export interface MkfsPlan {
  pid: bigint;
  version: Version;
  dataMap: DataMap;
  devices: PlannedDevice[];
  warnings: string[];
  /** With a folder to fill it from. */
  contents?: { inodes: number; bytes: bigint };
}

function refuseDuplicateNames(devices: readonly { address: string; osdname: Buffer | undefined }[]): void {
  const seen = new Map<string, string>();
  for (const { address, osdname } of devices) {
    if (!osdname) continue;
    const key = osdname.toString("hex");
    const first = seen.get(key);
    if (first)
      throw new UsageError(`duplicate osdname: ${first} and ${address} would both be ${printable(osdname)}`);
    seen.set(key, address);
  }
}

/** Everything that can be refused without looking at a device. */
export function planFileSystem(request: MkfsRequest): Omit<MkfsPlan, "devices"> {
  const { pid, devices } = request;
  if (typeof pid !== "bigint" || pid < MIN_PID || pid > MAX_ID) {
    throw new UsageError(
      `the pid must be at least ${hex(MIN_PID)} (${MIN_PID}) and fit 64 bits, and ${pid} does not`,
    );
  }
  const version = VERSIONS.find((known) => known === (request.version ?? CURRENT_VERSION));
  if (version === undefined)
    throw new UsageError(`unknown format version ${request.version}: there are 0 and 1`);
  if (devices.length === 0) throw new UsageError("no device is named");
  if (request.storeSchema !== undefined && !STORE_SCHEMAS.includes(request.storeSchema))
    throw new UsageError(`unknown store schema ${request.storeSchema}: there are ${listed(STORE_SCHEMAS)}`);
  const { map, warnings } = planLayout(request, devices.length, request.force);
  if (version === 0 && !isSingleDeviceMap(map))
    throw new UsageError("format version 0 has one device and no layout options");
  for (const { capacity = 0n } of devices) {
    if (capacity < 0n || capacity > MAX_ID)
      throw new UsageError("the size after --format must be below 2^64 bytes");
  }
  refuseDuplicateNames(
    devices.map(({ device, osdname }) => ({
      address: addressOf(device),
      osdname: osdname === undefined ? undefined : validOsdname(osdname),
    })),
  );
  return { pid, version, dataMap: map, warnings };
}

function describeState({ unfinished, fscb }: Probe): string {
  if (unfinished) return "unfinished";
  return fscb ? `version ${fscb.version}` : "damaged";
}

async function describePartition(osd: Osd, pid: bigint): Promise<string> {
  const probe = await probeDevice(osd, pid);
  let objects = 0;
  for await (const batch of osd.scan(pid, [], { lengths: false })) objects += batch.length;
  if (!(await holdsExofs(probe)))
    return `partition ${hex(pid)}, which has ${count(objects, "object")} and no exofs`;
  const facts = [describeState(probe)];
  const members = probe.table?.devices.length ?? 0;
  if (members > 1) facts.push(`one of ${members} devices`);
  facts.push(count(objects, "object"));
  return `an exofs file system in partition ${hex(pid)} (${facts.join(", ")})`;
}

async function whatIsDestroyed(osd: Osd, pid: bigint, format: boolean): Promise<string[]> {
  try {
    const overwritten = (await osd.listPartitions()).filter((found) => format || found === pid);
    return await Promise.all(overwritten.map((found) => describePartition(osd, found)));
  } catch (error) {
    if (format && isOsdError(error, "medium")) return ["contents that cannot be read"];
    throw error;
  }
}

/** The osdname of a device that is not formatted. Only the sole device of a volume may have none. */
async function keptName({ osdname: wanted }: MkfsDevice, osd: Osd, isOnlyDevice: boolean): Promise<Buffer> {
  const { osdname } = await osd.identify();
  if (wanted !== undefined && !osdname.equals(Buffer.from(wanted))) {
    throw new UsageError(`the osdname for ${osd.address} would be ignored: only --format names a device`);
  }
  if (osdname.length > 0) return validOsdname(osdname);
  if (isOnlyDevice) return osdname;
  throw new ExofsError(`${osd.address} has no osdname, by which the driver finds a member`, {
    hint: "--format gives it one.",
  });
}

export async function planDevices(
  { pid, devices, storeSchema }: MkfsRequest,
  osds: readonly Osd[],
): Promise<PlannedDevice[]> {
  const planned: PlannedDevice[] = [];
  for (const [index, device] of devices.entries()) {
    const osd = osds[index] as Osd;
    const { format = false, capacity = 0n } = device;
    const fault = format ? undefined : osd.store?.databaseFault();
    if (fault) throw damagedDatabase(osd.address, fault);
    const osdname = format
      ? Buffer.from(device.osdname ?? newOsdname())
      : await keptName(device, osd, devices.length === 1);
    planned.push({
      address: osd.address,
      osdname,
      format,
      capacity,
      ...(format && osd.store ? { storeSchema: storeSchema ?? osd.store.schema ?? DEFAULT_SCHEMA } : {}),
      destroys: await whatIsDestroyed(osd, pid, format),
    });
  }
  if (storeSchema && !planned.some((device) => device.storeSchema))
    throw new UsageError("the store schema would be ignored: only --format gives a store folder one");
  refuseDuplicateNames(planned);
  return planned;
}
