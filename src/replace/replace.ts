import { encodeDeviceTable } from "../format/device-table.js";
import { RETIRED_MEMBERS_ATTRIBUTE, TABLE_OID } from "../format/ids.js";
import { type Inventory, takeInventory } from "../fsck/inventory.js";
import { replaceObject } from "../osd/objects.js";
import { canonicalAddress, type Device, withDevices } from "../osd/open.js";
import type { Osd, StoreSchema } from "../osd/osd.js";
import { settleAll } from "../util/concurrency.js";
import { ExofsError, UsageError } from "../util/errors.js";
import { type JobControl, stopIfCancelled } from "../util/progress.js";
import { assemble } from "../volume/members/assemble.js";
import { enrol } from "../volume/members/enrol.js";
import { advanceGeneration } from "../volume/members/generations.js";
import { markPartition } from "../volume/members/marks.js";
import { encodeRetired } from "../volume/members/osdname.js";
import { type Probe, probeDevice, probeDevices } from "../volume/members/probe.js";
import { sameName } from "../volume/members/table-versions.js";
import { Undoable, type UndoFileOptions } from "../volume/members/undoable.js";
import { Volume } from "../volume/members/volume.js";
import { ownersWordOf, type VolumeOptions } from "../volume/open.js";
import { type Casualty, fillDevices } from "./fill.js";
import { type Parties, type Place, planReplacement, refuseStaleSources } from "./plan.js";
import { proveRebuildable } from "./proof.js";
import { inspectReplacement, mayBeMember, prepareReplacement } from "./replacement.js";

export interface ReplaceOptions extends VolumeOptions, UndoFileOptions, JobControl {
  /**
   * One for each of `old`, in that order, and then one for each missing member, in table order. A store folder
   * that does not exist is created.
   */
  replacements: readonly Device[];
  /** Members to replace that can still be read. They are opened read-only, and need not be among `devices`. */
  old?: readonly Device[];
  /** Of a store that is created. Default: that of the volume's other stores. */
  storeSchema?: StoreSchema;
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
  /** How many inodes were restored from their spares. */
  fromSpares: number;
  /** The file with what was overwritten on the members, if there is one. */
  undoFile?: string;
}

function requireTrust({ problems, isComplete, assembly }: Inventory, places: readonly Place[]): void {
  refuseStaleSources(
    assembly,
    places.map(({ device }) => device),
  );
  const obstacle = problems.find(({ code }) =>
    ["version-unknown", "map-contradicted", "device-unfinished"].includes(code),
  );
  if (obstacle || !isComplete)
    throw new ExofsError(`the remaining devices cannot be trusted: ${obstacle?.message}`);
}

/** Marks each new device as being filled, and gives the volume that has them as members that are out of date. */
async function admit(
  { assembly }: Inventory,
  places: readonly Place[],
  options: ReplaceOptions,
): Promise<Volume> {
  const { volume } = assembly;
  const { pid, table } = volume;
  const members = [...volume.members];
  const outdated = new Map(volume.outdated);
  const entries = [...(table?.devices ?? [])];
  const retired = [
    ...assembly.members.flatMap((probe) => probe?.retired ?? []),
    ...places.flatMap(({ device, isInPlace }) => (isInPlace ? [] : (entries[device]?.osdname ?? []))),
  ].filter(
    (osdname) => osdname.length > 0 && !places.some(({ replacement }) => sameName(replacement, { osdname })),
  );
  for (const { replacement, device, isInPlace } of places) {
    const { osd } = replacement;
    if (isInPlace) {
      await markPartition(osd, pid, `refresh ${outdated.get(device)?.horizon as number}`);
      continue;
    }
    await prepareReplacement(
      replacement,
      pid,
      options.storeSchema ?? volume.reachable.find((one) => one?.store)?.store?.schema,
    );
    if (retired.length > 0)
      await osd.setAttributes(pid, 0n, [{ ...RETIRED_MEMBERS_ATTRIBUTE, value: encodeRetired(retired) }]);
    members[device] = undefined;
    entries[device] = await osd.identify();
    outdated.set(device, { osd, horizon: -Infinity });
  }
  return new Volume({ ...volume, members, outdated, table: table && { ...table, devices: entries } });
}

async function rebuild(
  parties: Parties,
  undoable: Undoable,
  options: ReplaceOptions,
): Promise<[Volume, Casualty[], number]> {
  const { source, places } = await planReplacement(parties, options);
  const inventory = await takeInventory(source, options);
  requireTrust(inventory, places);
  const overwritten = places.flatMap(({ isInUse, replacement }) => (isInUse ? replacement.osd : []));
  if (overwritten.length > 0) await proveRebuildable(inventory, overwritten, options);

  if (places.some(({ isInPlace }) => isInPlace)) {
    // Only the owner's word says that the others are right, where the member differs from them.
    const failure = await undoable.startSaving();
    if (failure)
      throw new ExofsError(`a member would be overwritten, and ${failure}`, { hint: "Nothing was written." });
  }
  const wiped = places.find(({ isInPlace, replacement }) => !isInPlace && undoable.covers(replacement.osd));
  if (wiped) {
    throw new ExofsError(
      `${wiped.replacement.osd.address} would be wiped, and no undo file can take that back`,
      {
        hint: "Nothing was written. Run it without -z, and with --no-undo.",
      },
    );
  }
  const whole = await admit(inventory, places, options);
  const devices = places.map(({ device }) => device);
  const filling = { inventory, whole, devices, fromSpares: 0 };
  const casualties = await fillDevices(filling, options);
  options.onCasualties?.(casualties);
  stopIfCancelled(options);
  await enrol(inventory.assembly, whole, devices, inventory.fscb);
  return [whole, casualties, filling.fromSpares];
}

/** The volume, if an earlier run has filled the new devices, and nothing is left but to tell the others. */
async function joinedEarlier(
  { survivors, olds, replacements, owner }: Parties,
  options: ReplaceOptions,
): Promise<Volume | undefined> {
  const others = [
    ...survivors,
    ...replacements.flatMap(({ probe }) => (olds.length > 0 && probe?.unfinished ? probe : [])),
  ];
  const isNamed = (probe: Probe) =>
    others.some(({ table }) => table?.devices.some((entry) => sameName(entry, probe.identity)));
  const isInterrupted = (probe: Probe | undefined) => probe?.unfinished === "replace";
  const joined = replacements.flatMap(({ probe }) =>
    probe?.fscb && probe.recordFaults.length === 0 && (isInterrupted(probe) || isNamed(probe)) ? probe : [],
  );
  if (joined.length < replacements.length || (options.force && !joined.some(isInterrupted))) return undefined;
  const isRetired = ({ identity }: Probe) =>
    joined.some(({ retired }) => retired.some((osdname) => sameName({ osdname }, identity)));
  if (!olds.every(isRetired)) return undefined;
  // The survivors' tables may still name the old members, which must not decide between the two.
  const [{ table, tableBytes }] = joined as [Probe];
  const agreeing = survivors.map((probe) =>
    joined.some(isInterrupted) ? { ...probe, table, tableBytes } : probe,
  );
  const assembly = await assemble([...joined, ...agreeing], { ...owner, stale: [] });
  if (assembly.volume.missing.length > 0 || assembly.outsiders.length > 0) return undefined;
  const { problems } = await takeInventory(assembly, options);
  const isUnfilled = problems.some(
    ({ code, device }) =>
      code === "device-stale" ||
      (["component-missing", "component-short"].includes(code) &&
        joined.some(({ osd }) => osd.address === device)),
  );
  return isUnfilled ? undefined : assembly.volume;
}

/** Tells the other members of the new ones, and then takes the marks off these. */
async function announce(volume: Volume, { survivors, olds, replacements }: Parties): Promise<void> {
  const { pid } = volume;
  const table = volume.table && encodeDeviceTable(volume.table);
  for (const { osd, tableBytes } of survivors)
    if (table && !tableBytes?.equals(table)) await replaceObject(osd, pid, TABLE_OID, table);
  const probes = await settleAll(replacements.map(({ osd }) => probeDevice(osd, pid)));
  const marked = probes.filter(({ unfinished }) => unfinished && unfinished !== "mount");
  // Not before now: until the new members are whole, an old one must stay as current as the others.
  if (marked.length > 0)
    await advanceGeneration(
      volume,
      volume.reachable.filter((osd) => osd !== undefined),
    );
  await volume.flush();
  const wasMounted = [...survivors, ...olds].some(({ mount }) => mount);
  for (const { osd } of marked) await markPartition(osd, pid, wasMounted ? "mount" : undefined);
}

/**
 * Fills new devices for members that are missing or failing: from the old member, mirrors or parity. On the
 * others only the device table and the generation change, and last. The new device keeps a name of its own, so that the old one is
 * never taken for it.
 */
export async function replace(options: ReplaceOptions): Promise<ReplaceResult> {
  const { replacements, old = [], timeoutSeconds } = options;
  if (replacements.length === 0)
    throw new UsageError("no new device is named", { hint: "Name it with --with." });
  const olds = await Promise.all(old.map(canonicalAddress));
  const canonical = await Promise.all(options.devices.map(canonicalAddress));
  const devices = options.devices.filter((_, index) => !olds.includes(canonical[index] as string));
  const firstNew = devices.length + old.length;
  if (firstNew === 0) throw new UsageError("no device is named");
  const access = (index: number) => ({
    write: index < devices.length || index >= firstNew,
    blank: index >= firstNew,
    timeoutSeconds,
  });
  const all = [...devices, ...old, ...replacements];
  const owner = await ownersWordOf(options, all);
  return withDevices(all, access, async (osds) => {
    const probes = await probeDevices(osds.slice(0, firstNew), options.pid);
    const { pid } = probes[0] as Probe;
    const survivors = probes.slice(0, devices.length);
    const replacements = await Promise.all(osds.slice(firstNew).map((osd) => inspectReplacement(osd, pid)));
    // An undo file covers the members. A new device has nothing to go back to.
    const members = [...survivors, ...replacements].filter(
      (one) => !("needs" in one) || mayBeMember(probes, one),
    );
    const undoable = new Undoable(
      members.map(({ osd }) => osd),
      pid,
      options,
    );
    const recorded = <T extends { osd: Osd }>(one: T): T => ({ ...one, osd: undoable.recording(one.osd) });
    const parties = {
      survivors: survivors.map(recorded),
      olds: probes.slice(devices.length),
      replacements: replacements.map((one) => ({
        ...recorded(one),
        probe: one.probe && recorded(one.probe),
      })),
      owner,
    };
    return undoable.run(async () => {
      const earlier = await joinedEarlier(parties, options);
      const [volume, casualties, fromSpares] = earlier
        ? [earlier, [], 0]
        : await rebuild(parties, undoable, options);
      await announce(volume, parties);
      const joined = parties.replacements.map(({ osd, osdname }) => ({
        index: volume.reachable.indexOf(osd),
        address: osd.address,
        osdname,
      }));
      return {
        pid,
        casualties,
        members: joined,
        fromSpares,
        ...(undoable.path !== undefined && { undoFile: undoable.path }),
      };
    });
  });
}
