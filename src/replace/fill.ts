import { objectIdOf, UNFINISHED_OBJECT_ATTRIBUTE } from "../format/ids.js";
import type { Inventory } from "../fsck/inventory.js";
import type { Attribute } from "../osd/osd.js";
import { ascending } from "../util/numbers.js";
import { type JobControl, Meter } from "../util/progress.js";
import type { OnWrite } from "../volume/data/rebuild.js";
import { diagnose, diagnoseWith } from "../volume/evidence/diagnose.js";
import { type Diagnosis, describeGuess } from "../volume/evidence/diagnosis.js";
import { forEachObject } from "../volume/members/each-object.js";
import { isLeftover, type StoredObject } from "../volume/members/objects.js";
import type { Volume } from "../volume/members/volume.js";
import type { ResyncDoubt } from "../volume/resync/resync-data.js";
import { resyncObject } from "../volume/resync/resync-object.js";
import { flawsOf } from "../volume/tree/node-flaws.js";
import { inodeAttribute } from "../volume/tree/write-node.js";
import { copyFromOld } from "./copy-old.js";

/** A file that could not be rebuilt exactly as it was. */
export interface Casualty {
  inode: bigint;
  path: Buffer | undefined;
  /** "metadata": owner, mode and times are made up or may be old, and the size is what the data shows. */
  lost: "metadata" | "target" | "device number" | "data";
  /** What it is now, in words. */
  description: string;
  /** Absent if the only reason is that its inode is gone. */
  reason?: string;
}

/** The work of one replacement. */
export interface Filling {
  inventory: Inventory;
  /** The volume with the replacements in their places, as stale members. */
  newVolume: Volume;
  /** The devices to fill. A different device at that index in the inventory's volume is the old member. */
  devices: readonly number[];
  /** How many inodes have been restored from backup inodes. */
  fromSpares: number;
}

const isUnfinishedMark = ({ page, number }: Attribute) =>
  page === UNFINISHED_OBJECT_ATTRIBUTE.page && number === UNFINISHED_OBJECT_ATTRIBUTE.number;

/** Whether the device is overwritten in place, rather than replaced by another one. */
const isInPlace = ({ inventory, newVolume }: Filling, device: number) =>
  inventory.assembly.volume.reachable[device] === newVolume.reachable[device];

/** The object's attributes on this device, so that those set by other programs are copied too. */
async function attributesOn(volume: Volume, device: number, oid: bigint): Promise<Attribute[]> {
  const attributes = await volume.osd(device).listAttributes(volume.pid, oid);
  return attributes.filter((attribute) => !isUnfinishedMark(attribute));
}

async function fillComponentOn(
  filling: Filling,
  diagnosis: Diagnosis,
  device: number,
  onWrite: OnWrite,
): Promise<ResyncDoubt | undefined> {
  const { inventory, newVolume } = filling;
  const { volume } = inventory.assembly;
  const { object, stored, inode, data } = diagnosis;
  const oid = objectIdOf(object.ino);
  const isPrimary = volume.placement(object.ino).primary.includes(device);
  const isNewDevice = !isInPlace(filling, device);
  const isOnOldMember = isNewDevice && object.components[device] !== undefined;
  let attributes: Attribute[] = [];
  if (isOnOldMember) attributes = await attributesOn(volume, device, oid);
  else if (isPrimary && stored?.origin === "primary")
    attributes = await attributesOn(volume, stored.device, oid);

  if (isOnOldMember && data.components.lengths[device] !== undefined) {
    await newVolume.osd(device).create(newVolume.pid, oid, attributes);
    if (await copyFromOld(diagnosis, newVolume, device, onWrite)) return undefined;
    return {
      isLoss: true,
      reason: `neither ${volume.nameOf(device)} nor the other members can give a part of it`,
    };
  }
  if (isPrimary && !stored)
    attributes.push(inodeAttribute({ ...inode, links: inventory.linksOf(object.ino) }));
  // A new device starts empty, whatever a stale member in its place has.
  const forResync =
    isNewDevice && object.outdated ? { ...diagnosis, object: { ...object, outdated: undefined } } : diagnosis;
  return resyncObject(newVolume, forResync, device, {
    onWrite,
    attributes,
    links: inventory.linksOf(object.ino),
  });
}

/** What the object has lost, once it is on the new devices. It also counts the inodes restored from backups. */
function assessLoss(
  filling: Filling,
  { ino, components }: StoredObject,
  diagnosis: Diagnosis,
  doubts: readonly ResyncDoubt[],
): Omit<Casualty, "path"> | undefined {
  const { stored, gone } = diagnosis;
  const casualty = (lost: Casualty["lost"]) => ({ inode: ino, description: describeGuess(diagnosis), lost });
  const loss = doubts.find(({ isLoss }) => isLoss);
  if (loss) return { ...casualty("data"), reason: loss.reason };
  if (doubts[0]) return { ...casualty("metadata"), reason: doubts[0].reason };

  const isPrimaryRebuilt = filling.devices.some(
    (device) => filling.newVolume.placement(ino).primary.includes(device) && !components[device],
  );
  if (!isPrimaryRebuilt) return undefined;
  if (!stored) return casualty(gone ?? "metadata");
  if (stored.origin !== "backup") return undefined;
  filling.fromSpares++;
  const [flaw] = flawsOf({ diagnosis });
  return flaw && { ...casualty("metadata"), reason: flaw.reason };
}

async function fillObject(
  filling: Filling,
  object: StoredObject,
  meter: Meter,
): Promise<Omit<Casualty, "path"> | undefined> {
  const { inventory, newVolume, devices } = filling;
  const { volume } = inventory.assembly;
  const { ino } = object;
  const inPlace = devices.filter((device) => isInPlace(filling, device));
  if (isLeftover(volume, object) && !inventory.isDangling(ino)) {
    for (const device of inPlace)
      if (object.outdated?.[device]) await newVolume.osd(device).remove(newVolume.pid, objectIdOf(ino));
    return undefined;
  }
  const namedType = inventory.namedTypeOf(ino);
  const diagnosis = await (inPlace.length > 0
    ? diagnoseWith(volume, object, namedType, [])
    : diagnose(volume, object, namedType));
  const doubts: ResyncDoubt[] = [];
  for (const device of devices) {
    const doubt = await fillComponentOn(filling, diagnosis, device, (bytes) => meter.advance(bytes));
    if (doubt) doubts.push(doubt);
  }
  await meter.advance(0);
  if (diagnosis.doubtfulMembers.length > 0)
    doubts.push({ isLoss: true, reason: "a part comes from a member that is out of date" });
  return assessLoss(filling, object, diagnosis, doubts);
}

/** Writes every component that belongs on the new devices. */
export async function fillDevices(filling: Filling, control: JobControl): Promise<Casualty[]> {
  const { inventory, devices } = filling;
  const { volume } = inventory.assembly;
  const { copies, width, dataWidth } = volume.geometry;
  // The bytes that go to the new devices for each byte of file data.
  const share = ((copies * width) / dataWidth / volume.members.length) * devices.length;
  const meter = new Meter(control, "Rebuilding", "bytes", Math.ceil(inventory.dataBytes * share));
  const casualties: Casualty[] = [];
  const fill = async (object: StoredObject) => {
    const casualty = await fillObject(filling, object, meter);
    if (casualty) casualties.push({ ...casualty, path: await inventory.pathOf(object.ino) });
  };
  await forEachObject(volume, fill, { leftovers: true });
  return casualties.sort((a, b) => ascending(a.inode, b.inode));
}
