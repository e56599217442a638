import { readInode } from "../../format/inode.js";
import { decodeSpare, isSpareOf, type SpareInode } from "../../format/spare-inode.js";
import { sameBytes } from "../../util/bytes.js";
import { min } from "../../util/numbers.js";
import type { Components } from "../data/components.js";
import { Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";

export interface StoredSpare extends SpareInode {
  device: number;
}

/** The latest intact spare on a current member. */
export function readSpare(volume: Volume, { ino, components }: StoredObject): StoredSpare | undefined {
  const { home, spares: keepers } = volume.placement(ino);
  let latest: StoredSpare | undefined;
  for (const device of [...keepers, ...home]) {
    const spare = decodeSpare(ino, components[device]?.attributes[Slot.spare]);
    if (spare && (!latest || readInode(spare.inode).ctime > readInode(latest.inode).ctime))
      latest = Object.assign(spare, { device });
  }
  return latest;
}

/** Whether a member that should keep a spare of the inode at home has none, or another. */
export function lacksSpares(volume: Volume, { ino, components }: StoredObject): boolean {
  const { home, spares } = volume.placement(ino);
  const atHome =
    components[home.find((device) => components[device]?.attributes[Slot.inode]) ?? -1]?.attributes;
  const inode = atHome?.[Slot.inode];
  if (!inode) return false;
  const [file, directory] = [atHome[Slot.fileLayout], atHome[Slot.directoryLayout]];
  return spares.some((device) => {
    const bytes = components[device]?.attributes[Slot.spare];
    if (!volume.members[device] || (!file && !directory))
      return !!volume.members[device] && !isSpareOf(ino, bytes, inode);
    const spare = decodeSpare(ino, bytes);
    return !(
      spare?.inode.equals(inode) &&
      sameBytes(spare.layouts.file, file) &&
      sameBytes(spare.layouts.directory, directory)
    );
  });
}

/** How long the column was when the backup inode was written, as far as its size needs. Undefined if it does not say. */
export function recordedLength(
  { inode, lengths }: SpareInode,
  { placement }: Components,
  column: number,
): bigint | undefined {
  if (!lengths || (lengths !== "full" && lengths.length !== placement.columns.length)) return undefined;
  const needed = placement.geometry.componentLength(column, readInode(inode).size);
  return lengths === "full" ? needed : min(needed, lengths[column] as bigint);
}
