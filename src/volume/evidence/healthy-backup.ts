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

/** For a file of one page whose home is missing: the spare, if the components fit it on their face. */
export function healthyBackup(volume: Volume, object: StoredObject): HealthyBackup | undefined {
  if (volume.missing.length === 0 || object.outdated) return undefined;
  const { primary, firstParity } = volume.placement(object.ino);
  const backup = primary.some((device) => volume.members[device]) ? undefined : readBackup(volume, object);
  const isPlain = backup?.lengths === "full" && !backup.layouts.file && !backup.layouts.directory;
  const inode = isPlain ? healthyInode(volume, object, backup.inode) : undefined;
  const isOnePage = firstParity.every((device) => (object.components[device]?.length ?? 0n) <= PAGE);
  return backup && inode && isOnePage && inode.size <= PAGE && typeOfMode(inode.mode) === FileType.file
    ? { backup, inode }
    : undefined;
}

/** Whether its page still ends where the spare says. Linux may have written to it since. */
export async function endsAsBackupSays(
  volume: Volume,
  object: StoredObject,
  { backup, inode }: HealthyBackup,
): Promise<boolean> {
  const data = new FileData(componentsOf(volume, object, volume.placement(object.ino)), PAGE);
  const size = Number(inode.size);
  return withBuffer(PAGE_SIZE, async (page) => {
    const isRead = (await data.readInto(0n, page)).length === 0;
    return isRead && isZero(page.subarray(size)) && !(backup.endsInData && page[size - 1] === 0);
  });
}
