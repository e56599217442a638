import { FileType } from "../../format/file-type.js";
import { objectIdOf, SPARE_INODE_ATTRIBUTE } from "../../format/ids.js";
import { decodeSpare, encodeSpare, type SpareInode } from "../../format/spare-inode.js";
import { withValue } from "../../osd/objects.js";
import type { Attribute } from "../../osd/osd.js";
import { sameBytes } from "../../util/bytes.js";
import { settleAll } from "../../util/concurrency.js";
import type { FileData } from "../data/file-data.js";
import { diagnose } from "../evidence/diagnose.js";
import type { Diagnosis } from "../evidence/diagnosis.js";
import { isValidCopy } from "../evidence/inode-copies.js";
import { bytesOfLayouts } from "../evidence/layout-copies.js";
import { lookupObject, Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";

export const spareAttribute = (ino: bigint, spare: SpareInode): Attribute =>
  withValue(SPARE_INODE_ATTRIBUTE, encodeSpare(ino, spare));

export async function endsInData(data: FileData): Promise<boolean> {
  const last = Buffer.alloc(1);
  return data.size > 0n && (await data.readInto(data.size - 1n, last)).length === 0 && last[0] !== 0;
}

/** A lost column is about to be rebuilt at its full length. Of one that is cut, the length must not be recorded. */
function lengthsOf({ components, geometry, size }: FileData): SpareInode["lengths"] {
  if (components.erasures) return undefined;
  const needed = components.placement.columns.map((_, column) => geometry.componentLength(column, size));
  const lengths = needed.map((full, column) => components.lengthOf(column) ?? full);
  return lengths.every((length, column) => length >= (needed[column] as bigint)) ? "full" : lengths;
}

/** The spare that belongs to the stored inode, unless that is in doubt. */
export async function spareFor(diagnosis: Diagnosis): Promise<Attribute | undefined> {
  const { object, stored, layouts, data, type, inode, holeInDoubt } = diagnosis;
  if (!stored || !isValidCopy(stored)) return undefined;
  const isKnown = type === FileType.file && inode.size === stored.inode.size && holeInDoubt === undefined;
  return spareAttribute(object.ino, {
    inode: stored.bytes,
    layouts: bytesOfLayouts(layouts),
    lengths: type !== FileType.file ? "full" : isKnown ? lengthsOf(data) : undefined,
    endsInData: isKnown && (await endsInData(data)),
  });
}

/** Lengths that tell holes from cuts are at home too, since they are needed most when a spare's device is lost. */
function keepersOf(volume: Volume, ino: bigint, { value }: Attribute): readonly number[] {
  const { home, spares } = volume.placement(ino);
  return Array.isArray(decodeSpare(ino, value)?.lengths) ? [...spares, ...home] : spares;
}

/** What `device` should get along with a rebuilt component. */
export async function spareOn(volume: Volume, diagnosis: Diagnosis, device: number): Promise<Attribute[]> {
  const { object, data } = diagnosis;
  const { home, spares } = volume.placement(object.ino);
  const mayKeep =
    spares.includes(device) || (spares.length > 0 && home.includes(device) && lengthsOf(data) !== "full");
  const spare = mayKeep ? await spareFor(diagnosis) : undefined;
  if (!spare || !keepersOf(volume, object.ino, spare).includes(device)) return [];
  return sameBytes(object.outdated?.[device]?.attributes[Slot.spare], spare.value) ? [] : [spare];
}

/** Brings the spares up to date with the inode at home. Gives whether any was not. */
export async function updateSpares(
  volume: Volume,
  object: StoredObject,
  { dryRun = false } = {},
): Promise<boolean> {
  const diagnosis = await diagnose(volume, object);
  const spare = diagnosis.stored?.origin === "home" ? await spareFor(diagnosis) : undefined;
  if (!spare) return false;
  const { ino, components } = object;
  const { placement } = diagnosis.data.components;
  // An explicit layout may leave the device out. Elsewhere an absent object is a lost one, and stays so.
  const behind = keepersOf(volume, ino, spare)
    .filter((device) => volume.members[device] && (components[device] || placement.columnOn(device) < 0))
    .filter((device) => !sameBytes(components[device]?.attributes[Slot.spare], spare.value));
  const write = (device: number) =>
    volume.osd(device)[components[device] ? "setAttributes" : "create"](volume.pid, objectIdOf(ino), [spare]);
  if (!dryRun) await settleAll(behind.map(write));
  return behind.length > 0;
}

export async function updateSparesOf(volume: Volume, ino: bigint): Promise<void> {
  const object = volume.geometry.parity > 0 ? await lookupObject(volume, ino) : undefined;
  if (object) await updateSpares(volume, object);
}
