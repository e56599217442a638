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

/** A file that the replacement could not make as it was. */
export interface Casualty {
  inode: bigint;
  path: Buffer | undefined;
  /** "metadata": owner, mode and times are made up or may be old, and the size is what the data shows. */
  lost: "metadata" | "target" | "device number" | "data";
  /** What it is now, in words. */
  description: string;
  /** Where there is more to say than that its inode is gone. */
  reason?: string;
}

/** The work of one replacement. */
export interface Filling {
  inventory: Inventory;
  /** The volume with the new devices in their places, as members that are out of date. */
  whole: Volume;
  /** The devices to fill. Where the inventory's volume has another in that place, that is the old member. */
  devices: readonly number[];
  /** How many inodes have come from their spares. */
  fromSpares: number;
}

const isMark = ({ page, number }: Attribute) =>
  page === UNFINISHED_OBJECT_ATTRIBUTE.page && number === UNFINISHED_OBJECT_ATTRIBUTE.number;

async function fillComponentOn(
  { inventory, whole }: Filling,
  diagnosis: Diagnosis,
  device: number,
  onWrite: OnWrite,
): Promise<ResyncDoubt | undefined> {
  const { volume } = inventory.assembly;
  const { object, stored, inode, data } = diagnosis;
  const oid = objectIdOf(object.ino);
  const isPrimary = volume.placement(object.ino).primary.includes(device);
  const isInPlace = volume.reachable[device] === whole.reachable[device];
  const old = isInPlace ? undefined : object.components[device];
  const holder = old ? device : isPrimary && stored?.origin === "primary" ? stored.device : undefined;
  // Attributes that other programs have set go along.
  const kept = holder === undefined ? [] : await volume.osd(holder).listAttributes(volume.pid, oid);
  const attributes = kept.filter((one) => !isMark(one));
  if (old && data.components.lengths[device] !== undefined) {
    await whole.osd(device).create(whole.pid, oid, attributes);
    if (await copyFromOld(diagnosis, whole, device, onWrite)) return undefined;
    return {
      isLoss: true,
      reason: `neither ${volume.nameOf(device)} nor the other members can give a part of it`,
    };
  }
  if (isPrimary && !stored)
    attributes.push(inodeAttribute({ ...inode, links: inventory.linksOf(object.ino) }));
  const asEmpty =
    isInPlace || !object.outdated ? diagnosis : { ...diagnosis, object: { ...object, outdated: undefined } };
  return resyncObject(whole, asEmpty, device, { onWrite, attributes, links: inventory.linksOf(object.ino) });
}

async function fillObject(
  filling: Filling,
  object: StoredObject,
  meter: Meter,
): Promise<Omit<Casualty, "path"> | undefined> {
  const { inventory, whole, devices } = filling;
  const { volume } = inventory.assembly;
  const { ino } = object;
  const inPlace = devices.filter((device) => volume.reachable[device] === whole.reachable[device]);
  if (isLeftover(volume, object) && !inventory.isDangling(ino)) {
    for (const device of inPlace)
      if (object.outdated?.[device]) await whole.osd(device).remove(whole.pid, objectIdOf(ino));
    return undefined;
  }
  const namedType = inventory.namedTypeOf(ino);
  const diagnosis = await (inPlace.length > 0
    ? diagnoseWith(volume, object, namedType, [])
    : diagnose(volume, object, namedType));
  const { stored, gone, doubtfulMembers } = diagnosis;
  const doubts: ResyncDoubt[] = [];
  for (const device of devices) {
    const doubt = await fillComponentOn(filling, diagnosis, device, (bytes) => meter.advance(bytes));
    if (doubt) doubts.push(doubt);
  }
  await meter.advance(0);
  if (doubtfulMembers.length > 0)
    doubts.push({ isLoss: true, reason: "a part comes from a member that is out of date" });
  const casualty = (lost: Casualty["lost"]) => ({ inode: ino, description: describeGuess(diagnosis), lost });
  const loss = doubts.find(({ isLoss }) => isLoss);
  if (loss) return { ...casualty("data"), reason: loss.reason };
  if (doubts[0]) return { ...casualty("metadata"), reason: doubts[0].reason };
  const isPrimaryNew = devices.some(
    (device) => whole.placement(ino).primary.includes(device) && !object.components[device],
  );
  if (!isPrimaryNew || stored?.origin === "primary") return undefined;
  if (!stored) return casualty(gone ?? "metadata");
  if (stored.origin === "backup") filling.fromSpares++;
  const [flaw] = stored.origin === "backup" ? flawsOf({ diagnosis }) : [];
  return flaw && { ...casualty("metadata"), reason: flaw.reason };
}

/** Writes every component that belongs on the new devices. */
export async function fillDevices(filling: Filling, control: JobControl): Promise<Casualty[]> {
  const { inventory, devices } = filling;
  const { volume } = inventory.assembly;
  const { copies, width, dataWidth } = volume.geometry;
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
