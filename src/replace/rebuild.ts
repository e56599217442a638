import { RETIRED_MEMBERS_ATTRIBUTE } from "../format/ids.js";
import { type Inventory, takeInventory } from "../fsck/inventory.js";
import { ExofsError } from "../util/errors.js";
import { stopIfCancelled } from "../util/progress.js";
import type { Assembly } from "../volume/members/assemble.js";
import { enrol } from "../volume/members/enrol.js";
import { markPartition } from "../volume/members/marks.js";
import { encodeRetired } from "../volume/members/osdname.js";
import { sameName } from "../volume/members/table-versions.js";
import type { Undoable } from "../volume/members/undoable.js";
import { Volume } from "../volume/members/volume.js";
import { type Casualty, fillDevices } from "./fill.js";
import type { ReplaceOptions } from "./options.js";
import { type Parties, type Place, planReplacement, refuseStaleSources } from "./plan.js";
import { proveRebuildable } from "./proof.js";
import { prepareReplacement } from "./replacement.js";

export interface Rebuilt {
  /** With the replacements in their places. */
  volume: Volume;
  casualties: Casualty[];
  /** How many inodes were restored from backup inodes. */
  fromSpares: number;
}

function requireTrustedSources(
  { problems, isComplete, assembly }: Inventory,
  replaced: readonly number[],
): void {
  refuseStaleSources(assembly, replaced);
  const obstacle = problems.find(({ code }) =>
    ["version-unknown", "map-contradicted", "device-unfinished"].includes(code),
  );
  if (obstacle || !isComplete)
    throw new ExofsError(`the remaining devices cannot be trusted: ${obstacle?.message}`);
}

/** Starts the undo file if a member will be overwritten, and refuses a run that the file could not take back. */
async function prepareUndo(undoable: Undoable, places: readonly Place[]): Promise<void> {
  if (places.some(({ isInPlace }) => isInPlace)) {
    // Where the member differs from the others, we have only the owner's word that they are right.
    const failure = await undoable.startSaving();
    if (failure)
      throw new ExofsError(`a member would be overwritten, and ${failure}`, { hint: "Nothing was written." });
  }
  const wiped = places.find(({ isInPlace, replacement }) => !isInPlace && undoable.covers(replacement.osd));
  if (wiped) {
    const { address } = wiped.replacement.osd;
    throw new ExofsError(`${address} would be wiped, and no undo file can take that back`, {
      hint: "Nothing was written. Run it without -z, and with --no-undo.",
    });
  }
}

/**
 * The osdnames of the members that were replaced earlier or are replaced now, unless a replacement has the
 * name.
 */
function retiredNames({ members, volume }: Assembly, places: readonly Place[]): Buffer[] {
  const earlier = members.flatMap((probe) => probe?.retired ?? []);
  const now = places
    .filter(({ isInPlace }) => !isInPlace)
    .map(({ device }) => volume.table?.devices[device]?.osdname)
    .filter((osdname) => osdname !== undefined);
  const isReused = (osdname: Buffer) => places.some(({ replacement }) => sameName(replacement, { osdname }));
  return [...earlier, ...now].filter((osdname) => osdname.length > 0 && !isReused(osdname));
}

/** Marks each replacement as being filled. Returns a volume that has them as stale members, ready for a resync. */
async function admitReplacements(
  assembly: Assembly,
  places: readonly Place[],
  options: ReplaceOptions,
): Promise<Volume> {
  const { volume } = assembly;
  const { pid, table } = volume;
  const members = [...volume.members];
  const outdated = new Map(volume.outdated);
  const entries = [...(table?.devices ?? [])];
  const retired = retiredNames(assembly, places);
  for (const { replacement, device, isInPlace } of places) {
    const { osd } = replacement;
    if (isInPlace) {
      await markPartition(osd, pid, `refresh ${outdated.get(device)?.horizon as number}`);
      continue;
    }
    const storeSchema = options.storeSchema ?? volume.reachable.find((one) => one?.store)?.store?.schema;
    await prepareReplacement(replacement, pid, storeSchema);
    if (retired.length > 0)
      await osd.setAttributes(pid, 0n, [{ ...RETIRED_MEMBERS_ATTRIBUTE, value: encodeRetired(retired) }]);
    members[device] = undefined;
    entries[device] = await osd.identify();
    outdated.set(device, { osd, horizon: -Infinity });
  }
  return new Volume({ ...volume, members, outdated, table: table && { ...table, devices: entries } });
}

/** Checks that the replacement is safe, and then fills the new devices. The other members are not written to. */
export async function rebuild(
  parties: Parties,
  undoable: Undoable,
  options: ReplaceOptions,
): Promise<Rebuilt> {
  const { source, places } = await planReplacement(parties, options);
  const devices = places.map(({ device }) => device);
  const inventory = await takeInventory(source, options);
  requireTrustedSources(inventory, devices);
  const overwritten = places.filter(({ isInUse }) => isInUse).map(({ replacement }) => replacement.osd);
  if (overwritten.length > 0) await proveRebuildable(inventory, overwritten, options);
  await prepareUndo(undoable, places);

  const newVolume = await admitReplacements(inventory.assembly, places, options);
  const filling = { inventory, newVolume, devices, fromSpares: 0 };
  const casualties = await fillDevices(filling, options);
  options.onCasualties?.(casualties);
  stopIfCancelled(options);
  await enrol(inventory.assembly, newVolume, devices, inventory.fscb);
  return { volume: newVolume, casualties, fromSpares: filling.fromSpares };
}
