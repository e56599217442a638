import { FileType, typeOfMode } from "../../format/file-type.js";
import { PAGE, PAGE_SIZE } from "../../format/ids.js";
import type { Inode } from "../../format/inode.js";
import { withBuffer } from "../../util/buffer-pool.js";
import { isZero } from "../../util/bytes.js";
import { componentsOf } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import type { StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { readBackup, type StoredBackup } from "./backup-inodes.js";
import { healthyInode } from "./healthy-inode.js";

export interface HealthyBackup {
  backup: StoredBackup;
  inode: Inode;
}

/**
 * The backup inode of a file of at most one page whose primary device is missing, if the components' lengths
 * fit it.
 */
export function healthyBackup(volume: Volume, object: StoredObject): HealthyBackup | undefined {
  if (volume.missing.length === 0 || object.outdated) return undefined;
  const { primary, firstParity } = volume.placement(object.ino);
  if (primary.some((device) => volume.members[device])) return undefined;
  const backup = readBackup(volume, object);
  if (backup?.lengths !== "full" || backup.layouts.file || backup.layouts.directory) return undefined;
  const inode = healthyInode(volume, object, backup.inode);
  if (!inode || inode.size > PAGE || typeOfMode(inode.mode) !== FileType.file) return undefined;
  const hasOnePageOfParity = firstParity.every((device) => (object.components[device]?.length ?? 0n) <= PAGE);
  return hasOnePageOfParity ? { backup, inode } : undefined;
}

/** Whether the file's data still ends where the backup inode says. Linux may have written to it since. */
export async function endsAsBackupSays(
  volume: Volume,
  object: StoredObject,
  { backup, inode }: HealthyBackup,
): Promise<boolean> {
  const data = new FileData(componentsOf(volume, object, volume.placement(object.ino)), PAGE);
  const size = Number(inode.size);
  return withBuffer(PAGE_SIZE, async (page) => {
    const isRead = (await data.readInto(0n, page)).length === 0;
    const hasGrown = !isZero(page.subarray(size));
    const hasShrunk = backup.endsInData && page[size - 1] === 0;
    return isRead && !hasGrown && !hasShrunk;
  });
}
