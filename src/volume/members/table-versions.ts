import { SINGLE_DEVICE_MAP } from "../../format/data-map.js";
import {
  type DeviceTable,
  deviceCountClues,
  encodeDeviceTable,
  OSDNAME_ROOM,
  salvageDeviceTable,
  type TableEntry,
} from "../../format/device-table.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { decodeInode } from "../../format/inode.js";
import type { ObjectInfo } from "../../osd/osd.js";
import { Geometry } from "../../raid/geometry.js";
import { Placement } from "../../raid/placement.js";
import { beforeNul } from "../../util/bytes.js";
import { placeNameless } from "./nameless.js";
import { holdsExofs, type Probe, sampleObjects } from "./probe.js";

/** One reading of which volume the devices make. */
export interface Candidate {
  /** Repaired where the devices show what it must say. */
  table: DeviceTable;
  /** For each entry the device that it names. */
  members: (Probe | undefined)[];
  /** The devices whose own table says this. */
  holders: Probe[];
}

export const sameName = (a: { osdname: Buffer }, b: { osdname: Buffer }): boolean =>
  beforeNul(a.osdname).equals(beforeNul(b.osdname));

function findNamed(entry: TableEntry, probes: readonly Probe[], holder: Probe): Probe | undefined {
  const named = [holder, ...probes].filter(({ identity }) => sameName(identity, entry));
  const exact = named.find(({ identity }) => identity.systemId.equals(entry.systemId));
  return exact ?? (entry.osdname.length > 0 ? named[0] : undefined);
}

/** The entry with which the driver would find this device. */
function entryFor(entry: TableEntry, { identity }: Probe): TableEntry {
  const osdname =
    identity.osdname.length === 0 || identity.osdname.length > OSDNAME_ROOM
      ? entry.osdname
      : identity.osdname;
  return {
    osdname,
    systemId: entry.systemId.length === 0 && osdname.length > 0 ? entry.systemId : identity.systemId,
  };
}

async function matchMembers(table: DeviceTable, probes: readonly Probe[], holder: Probe): Promise<Candidate> {
  const named = table.devices.map((entry) => findNamed(entry, probes, holder));
  let members = named.map((probe, index) => (named.indexOf(probe) === index ? probe : undefined));
  if (members.length === 1) members[0] = holder;
  const nameless = probes.filter(
    (probe) =>
      probe.identity.osdname.length === 0 &&
      !members.includes(probe) &&
      holder.tableBytes?.equals(probe.tableBytes ?? Buffer.of()),
  );
  if (nameless.length > 0) members = await placeNameless(table, members, nameless);
  const devices = table.devices.map((entry, index) => {
    const probe = members[index];
    const bySystemId =
      holder.table && entry.osdname.length === 0 && probe?.identity.systemId.equals(entry.systemId);
    return probe && !bySystemId ? entryFor(entry, probe) : entry;
  });
  return { table: { ...table, devices }, members, holders: [holder] };
}

/** Whether a device without a usable table is a whole volume, and not one member of several. */
async function standsAlone(probe: Probe): Promise<boolean> {
  const clues = [
    ...(probe.tableBytes ? deviceCountClues(probe.tableBytes) : []),
    ...(probe.fscb ? [Math.max(1, Number(probe.fscb.deviceTableCount))] : []),
  ];
  if (clues.length > 0) return clues.filter((clue) => clue === 1).length * 2 > clues.length;
  // A lone device has the inode of every object, and a member of a striped volume only its share.
  const sample = await sampleObjects(probe);
  const withInode = sample.filter(({ attributes }) => attributes[0]);
  return withInode.length * 3 >= sample.length * 2;
}

export async function tableSeenBy(probe: Probe): Promise<DeviceTable | undefined> {
  const table = probe.table ?? (probe.tableBytes && salvageDeviceTable(probe.tableBytes));
  if (table) return table;
  if (!(await holdsExofs(probe)) || !(await standsAlone(probe))) return undefined;
  const { osdname, systemId } = probe.identity;
  return { dataMap: SINGLE_DEVICE_MAP, devices: [{ osdname: osdname.subarray(0, OSDNAME_ROOM), systemId }] };
}

export async function findCandidates(probes: readonly Probe[]): Promise<Candidate[]> {
  const candidates = new Map<string, Candidate>();
  for (const probe of probes) {
    const table = await tableSeenBy(probe);
    if (!table) continue;
    const candidate = await matchMembers(table, probes, probe);
    const key = encodeDeviceTable(candidate.table).toString("hex");
    if (candidates.has(key)) candidates.get(key)?.holders.push(probe);
    else candidates.set(key, candidate);
  }
  return [...candidates.values()];
}

/** How many of the sampled inodes and components lie where this candidate's map would never put them. */
export function countMisplaced(
  { table, members }: Candidate,
  samples: ReadonlyMap<Probe, ObjectInfo[]>,
): number {
  const geometry = new Geometry(table.dataMap);
  const all = [...samples.values()].flat();
  const sizes = new Map<bigint, bigint>();
  for (const { id, attributes } of all) {
    const inode = decodedOrUndefined(attributes[0], decodeInode);
    if (inode) sizes.set(id, inode.size);
  }
  let misplaced = 0;
  for (const [device, probe] of members.entries()) {
    const isMisplaced = ({ id, length, attributes }: ObjectInfo) => {
      const column = Placement.rotating(geometry, id).columnOn(device);
      if (column < 0) return true;
      const hasInode = attributes[0] !== undefined;
      const shouldHaveInode = column === 0;
      const size = sizes.get(id);
      const isTooLong = size !== undefined && geometry.dataEnd(column, length) > size;
      return hasInode !== shouldHaveInode || isTooLong;
    };
    // The first object is the root, which mkfs writes to every device.
    const sample = (probe && samples.get(probe)) ?? [];
    misplaced += sample.slice(1).filter(isMisplaced).length;
  }
  return misplaced;
}
