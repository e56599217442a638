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

/** The intact backup inode with the latest ctime on a current member. */
export function readBackup(volume: Volume, { ino, components }: StoredObject): StoredBackup | undefined {
  const { primary, backups } = volume.placement(ino);
  let latest: StoredBackup | undefined;
  for (const device of [...backups, ...primary]) {
    const backup = decodeBackup(ino, components[device]?.attributes[Slot.backup]);
    if (backup && (!latest || readInode(backup.inode).ctime > readInode(latest.inode).ctime))
      latest = Object.assign(backup, { device });
  }
  return latest;
}

/** Whether a current member that should keep a backup inode has none, or one that differs from the primary copy. */
export function lacksBackups(volume: Volume, { ino, components }: StoredObject): boolean {
  const { primary, backups } = volume.placement(ino);
  const holder = primary.find((device) => components[device]?.attributes[Slot.inode]);
  const onPrimary = holder === undefined ? undefined : components[holder]?.attributes;
  const inode = onPrimary?.[Slot.inode];
  if (!inode) return false;
  const fileLayout = onPrimary[Slot.fileLayout];
  const directoryLayout = onPrimary[Slot.directoryLayout];
  const matchesPrimary = (bytes: Buffer | undefined) => {
    // Most inodes have no layouts, and can be compared without decoding.
    if (!fileLayout && !directoryLayout) return isBackupOf(ino, bytes, inode);
    const backup = decodeBackup(ino, bytes);
    return (
      backup?.inode.equals(inode) &&
      sameBytes(backup.layouts.file, fileLayout) &&
      sameBytes(backup.layouts.directory, directoryLayout)
    );
  };
  return backups.some(
    (device) => volume.members[device] && !matchesPrimary(components[device]?.attributes[Slot.backup]),
  );
}

/** The column's length in the backup inode, but no more than that inode's size needs. Undefined if none is recorded. */
export function recordedLength(
  { inode, lengths }: BackupInode,
  { placement }: Components,
  column: number,
): bigint | undefined {
  if (!lengths || (lengths !== "full" && lengths.length !== placement.columns.length)) return undefined;
  const needed = placement.geometry.componentLength(column, readInode(inode).size);
  return lengths === "full" ? needed : min(needed, lengths[column] as bigint);
}
