import { type BackupInode, decodeBackup, encodeBackup } from "../../format/backup-inode.js";
import { FileType } from "../../format/file-type.js";
import { BACKUP_INODE_ATTRIBUTE, objectIdOf } from "../../format/ids.js";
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

export const backupAttribute = (ino: bigint, backup: BackupInode): Attribute =>
  withValue(BACKUP_INODE_ATTRIBUTE, encodeBackup(ino, backup));

export async function endsInData(data: FileData): Promise<boolean> {
  const last = Buffer.alloc(1);
  return data.size > 0n && (await data.readInto(data.size - 1n, last)).length === 0 && last[0] !== 0;
}

/** A lost column counts as full, since it is about to be rebuilt so. A truncated length must never be recorded. */
function lengthsOf({ components, geometry, size }: FileData): BackupInode["lengths"] {
  if (components.erasures) return undefined;
  const needed = components.placement.columns.map((_, column) => geometry.componentLength(column, size));
  const lengths = needed.map((full, column) => components.lengthOf(column) ?? full);
  return lengths.every((length, column) => length >= (needed[column] as bigint)) ? "full" : lengths;
}

/** The backup inode for the stored inode. Undefined if there is no valid one to back up. */
export async function backupFor(diagnosis: Diagnosis): Promise<Attribute | undefined> {
  const { object, stored, layouts, data, type, inode, holeInDoubt } = diagnosis;
  if (!stored || !isValidCopy(stored)) return undefined;
  const isFile = type === FileType.file;
  const isDataKnown = isFile && inode.size === stored.inode.size && holeInDoubt === undefined;
  const fileLengths = isDataKnown ? lengthsOf(data) : undefined;
  return backupAttribute(object.ino, {
    inode: stored.bytes,
    layouts: bytesOfLayouts(layouts),
    lengths: isFile ? fileLengths : "full",
    endsInData: isDataKnown && (await endsInData(data)),
  });
}

/**
 * The devices that keep this backup inode. One that lists lengths, which tell holes from truncations, is on the
 * primary devices too: the lengths are needed most when a backup's device is lost.
 */
function keepersOf(volume: Volume, ino: bigint, { value }: Attribute): readonly number[] {
  const { primary, backups } = volume.placement(ino);
  return Array.isArray(decodeBackup(ino, value)?.lengths) ? [...backups, ...primary] : backups;
}

/** What `device` should get along with a rebuilt component. */
export async function backupOn(volume: Volume, diagnosis: Diagnosis, device: number): Promise<Attribute[]> {
  const { object, data } = diagnosis;
  const { primary, backups } = volume.placement(object.ino);
  const mayKeep =
    backups.includes(device) ||
    (backups.length > 0 && primary.includes(device) && lengthsOf(data) !== "full");
  const backup = mayKeep ? await backupFor(diagnosis) : undefined;
  if (!backup || !keepersOf(volume, object.ino, backup).includes(device)) return [];
  return sameBytes(object.outdated?.[device]?.attributes[Slot.backup], backup.value) ? [] : [backup];
}

/** Brings the backup inodes in line with the primary copy. Gives whether any of them differed. */
export async function updateBackups(
  volume: Volume,
  object: StoredObject,
  { dryRun = false } = {},
): Promise<boolean> {
  const diagnosis = await diagnose(volume, object);
  const backup = diagnosis.stored?.origin === "primary" ? await backupFor(diagnosis) : undefined;
  if (!backup) return false;
  const { ino, components } = object;
  const { placement } = diagnosis.data.components;
  // An explicit layout may leave the device out. Elsewhere an absent object is a lost one, and stays so.
  const behind = keepersOf(volume, ino, backup)
    .filter((device) => volume.members[device] && (components[device] || placement.columnOn(device) < 0))
    .filter((device) => !sameBytes(components[device]?.attributes[Slot.backup], backup.value));
  const write = (device: number) => {
    const osd = volume.osd(device);
    const oid = objectIdOf(ino);
    return components[device]
      ? osd.setAttributes(volume.pid, oid, [backup])
      : osd.create(volume.pid, oid, [backup]);
  };
  if (!dryRun) await settleAll(behind.map(write));
  return behind.length > 0;
}

export async function updateBackupsOf(volume: Volume, ino: bigint): Promise<void> {
  const object = volume.geometry.parity > 0 ? await lookupObject(volume, ino) : undefined;
  if (object) await updateBackups(volume, object);
}
