import { FileType, typeOfMode } from "../../format/file-type.js";
import { ROOT_INO } from "../../format/ids.js";
import { componentsOf } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import type { StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import type { Diagnosis } from "./diagnosis.js";
import { endsAsBackupSays, healthyBackup } from "./healthy-backup.js";
import { healthyInode } from "./healthy-inode.js";
import { backupAsCopy, inodeCopies } from "./inode-copies.js";

/** The short cut for an object that looks healthy, by its primary or its backup inode. Undefined for any other. */
export async function diagnoseHealthy(
  volume: Volume,
  object: StoredObject,
  namedType: FileType,
): Promise<Diagnosis | undefined> {
  const fromBackup = healthyBackup(volume, object);
  const inode = fromBackup?.inode ?? healthyInode(volume, object);
  const type = typeOfMode(inode?.mode ?? 0);
  if (!inode || object.ino === ROOT_INO || (namedType !== FileType.unknown && namedType !== type))
    return undefined;
  // Only its content shows whether a directory really is one.
  if (type === FileType.directory) return undefined;
  if (fromBackup && !(await endsAsBackupSays(volume, object, fromBackup))) return undefined;
  const size = type === FileType.symlink ? 0n : inode.size;
  return {
    object,
    type,
    inode,
    stored: fromBackup ? backupAsCopy(fromBackup.backup) : inodeCopies(volume, object)[0],
    layouts: { file: undefined, directory: undefined },
    data: new FileData(componentsOf(volume, object, volume.placement(object.ino)), size),
    dataEnd: size,
    rivals: { devices: [], isUndecided: false },
    doubtfulMembers: [],
    isWrapped: false,
    gone: undefined,
  };
}
