import { encodeDeviceTable } from "../format/device-table.js";
import { TABLE_OID } from "../format/ids.js";
import { replaceObject } from "../osd/objects.js";
import { canonicalAddress, type Device, withDevices } from "../osd/open.js";
import type { Osd } from "../osd/osd.js";
import { settleAll } from "../util/concurrency.js";
import { UsageError } from "../util/errors.js";
import { advanceGeneration } from "../volume/members/generations.js";
import { markPartition } from "../volume/members/marks.js";
import { type Probe, probeDevice, probeDevices } from "../volume/members/probe.js";
import { Undoable } from "../volume/members/undoable.js";
import type { Volume } from "../volume/members/volume.js";
import { ownersWordOf } from "../volume/open.js";
import type { Casualty } from "./fill.js";
import type { ReplaceOptions } from "./options.js";
import type { Parties } from "./plan.js";
import { type Rebuilt, rebuild } from "./rebuild.js";
import { inspectReplacement, mayBeMember } from "./replacement.js";
import { findRebuiltVolume } from "./resume.js";

export type { ReplaceOptions };

export interface ReplaceResult {
  pid: bigint;
  members: { index: number; address: string; osdname: Buffer }[];
  /** Empty if an earlier run had done the rebuilding. */
  casualties: Casualty[];
  /** How many inodes were restored from backup inodes. */
  fromSpares: number;
  /** The file with what was overwritten on the members, if there is one. */
  undoFile?: string;
}

/** Gives the other members the new device table, and then clears the replacements' marks. */
async function announce(volume: Volume, { survivors, oldMembers, replacements }: Parties): Promise<void> {
  const { pid } = volume;
  const table = volume.table && encodeDeviceTable(volume.table);
  for (const { osd, tableBytes } of survivors)
    if (table && !tableBytes?.equals(table)) await replaceObject(osd, pid, TABLE_OID, table);
  const probes = await settleAll(replacements.map(({ osd }) => probeDevice(osd, pid)));
  const marked = probes.filter(({ unfinished }) => unfinished && unfinished !== "mount");
  // The generation advances only now: until the replacements are complete, an old member must stay current.
  if (marked.length > 0) {
    const reachable = volume.reachable.filter((osd) => osd !== undefined);
    await advanceGeneration(volume, reachable);
  }
  await volume.flush();
  const wasMounted = [...survivors, ...oldMembers].some(({ mount }) => mount);
  for (const { osd } of marked) await markPartition(osd, pid, wasMounted ? "mount" : undefined);
}

/** The same parties, with their writes going through the undo file. Old members are never written to. */
function recordedBy(undoable: Undoable, parties: Parties): Parties {
  const recorded = <T extends { osd: Osd }>(one: T): T => ({ ...one, osd: undoable.recording(one.osd) });
  return {
    ...parties,
    survivors: parties.survivors.map(recorded),
    replacements: parties.replacements.map((replacement) => ({
      ...recorded(replacement),
      probe: replacement.probe && recorded(replacement.probe),
    })),
  };
}

async function replaceMembers(
  pid: bigint,
  parties: Parties,
  undoable: Undoable,
  options: ReplaceOptions,
): Promise<ReplaceResult> {
  const rebuiltEarlier = await findRebuiltVolume(parties, options);
  const isResumed = rebuiltEarlier && parties.replacements.some(({ probe }) => probe?.unfinished);
  // The interrupted run may have overwritten a member, and its undo file must stay usable.
  if (isResumed && (await undoable.followsEarlierFile())) await undoable.startSaving();
  const { volume, casualties, fromSpares }: Rebuilt = rebuiltEarlier
    ? { volume: rebuiltEarlier, casualties: [], fromSpares: 0 }
    : await rebuild(parties, undoable, options);
  await announce(volume, parties);
  const members = parties.replacements.map(({ osd, osdname }) => ({
    index: volume.reachable.indexOf(osd),
    address: osd.address,
    osdname,
  }));
  return {
    pid,
    casualties,
    members,
    fromSpares,
    ...(undoable.path !== undefined && { undoFile: undoable.path }),
  };
}

/** Compares canonical addresses, since one device can be spelled in several ways. */
async function withoutDevices(devices: readonly Device[], unwanted: readonly Device[]): Promise<Device[]> {
  const unwantedAddresses = await Promise.all(unwanted.map(canonicalAddress));
  const addresses = await Promise.all(devices.map(canonicalAddress));
  return devices.filter((_, index) => !unwantedAddresses.includes(addresses[index] as string));
}

/**
 * Fills new devices for members that are missing or failing: from the old member, mirrors or parity. On the
 * other members only the device table and the generation change, as the last step. A new device keeps an osdname
 * of its own, so that the old one is never taken for it.
 */
export async function replace(options: ReplaceOptions): Promise<ReplaceResult> {
  const { old = [], timeoutSeconds } = options;
  if (options.replacements.length === 0)
    throw new UsageError("no new device is named", { hint: "Name it with --with." });
  const staying = await withoutDevices(options.devices, old);
  const all = [...staying, ...old, ...options.replacements];
  const firstOld = staying.length;
  const firstNew = firstOld + old.length;
  if (firstNew === 0) throw new UsageError("no device is named");
  const access = (index: number) => ({
    write: index < firstOld || index >= firstNew,
    blank: index >= firstNew,
    timeoutSeconds,
  });
  const owner = await ownersWordOf(options, all);
  return withDevices(all, access, async (osds) => {
    const probes = await probeDevices(osds.slice(0, firstNew), options.pid);
    const { pid } = probes[0] as Probe;
    const survivors = probes.slice(0, firstOld);
    const oldMembers = probes.slice(firstOld);
    const replacements = await Promise.all(osds.slice(firstNew).map((osd) => inspectReplacement(osd, pid)));
    // An undo file covers only members. A new device has nothing to go back to.
    const possibleMembers = replacements.filter((replacement) => mayBeMember(probes, replacement));
    const covered = [...survivors, ...possibleMembers].map(({ osd }) => osd);
    const undoable = new Undoable(covered, pid, options);
    const parties = recordedBy(undoable, { survivors, oldMembers, replacements, owner });
    return undoable.run(() => replaceMembers(pid, parties, undoable, options));
  });
}
