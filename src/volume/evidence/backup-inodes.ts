import { type BackupInode, decodeBackup, isBackupOf } from "../../format/backup-inode.js";
import { readInode } from "../../format/inode.js";
import { sameBytes } from "../../util/bytes.js";
import { min } from "../../util/numbers.js";
import type { Components } from "../data/components.js";
import { Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";

export interface StoredBackup extends BackupInode {
  device: number;
}

/** The latest intact spare on a current member. */
export function readBackup(volume: Volume, { ino, components }: StoredObject): StoredBackup | undefined {
  const { primary, backups: keepers } = volume.placement(ino);
  let latest: StoredBackup | undefined;
  for (const device of [...keepers, ...primary]) {
    const backup = decodeBackup(ino, components[device]?.attributes[Slot.backup]);
    if (backup && (!latest || readInode(backup.inode).ctime > readInode(latest.inode).ctime))
      latest = Object.assign(backup, { device });
  }
  return latest;
}

/** Whether a member that should keep a spare of the inode at home has none, or another. */
export function lacksBackups(volume: Volume, { ino, components }: StoredObject): boolean {
  const { primary, backups } = volume.placement(ino);
  const onPrimary =
    components[primary.find((device) => components[device]?.attributes[Slot.inode]) ?? -1]?.attributes;
  const inode = onPrimary?.[Slot.inode];
  if (!inode) return false;
  const file = onPrimary[Slot.fileLayout];
  const directory = onPrimary[Slot.directoryLayout];
  return backups.some((device) => {
    const bytes = components[device]?.attributes[Slot.backup];
    if (!volume.members[device] || (!file && !directory))
      return !!volume.members[device] && !isBackupOf(ino, bytes, inode);
    const backup = decodeBackup(ino, bytes);
    return !(
      backup?.inode.equals(inode) &&
      sameBytes(backup.layouts.file, file) &&
      sameBytes(backup.layouts.directory, directory)
    );
  });
}

/** How long the column was when the backup inode was written, as far as its size needs. Undefined if it does not say. */
export function recordedLength(
  { inode, lengths }: BackupInode,
  { placement }: Components,
  column: number,
): bigint | undefined {
  if (!lengths || (lengths !== "full" && lengths.length !== placement.columns.length)) return undefined;
  const needed = placement.geometry.componentLength(column, readInode(inode).size);
  return lengths === "full" ? needed : min(needed, lengths[column] as bigint);
}
