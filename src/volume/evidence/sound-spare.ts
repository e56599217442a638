import { FileType, typeOfMode } from "../../format/file-type.js";
import { PAGE, PAGE_SIZE } from "../../format/ids.js";
import type { Inode } from "../../format/inode.js";
import { withBuffer } from "../../util/buffer-pool.js";
import { isZero } from "../../util/bytes.js";
import { componentsOf } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import type { StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { soundInode } from "./sound-inode.js";
import { readSpare, type StoredSpare } from "./spares.js";

export interface SoundSpare {
  spare: StoredSpare;
  inode: Inode;
}

/** For a file of one page whose home is missing: the spare, if the components fit it on their face. */
export function soundSpare(volume: Volume, object: StoredObject): SoundSpare | undefined {
  if (volume.missing.length === 0 || object.outdated) return undefined;
  const { home, firstParity } = volume.placement(object.ino);
  const spare = home.some((device) => volume.members[device]) ? undefined : readSpare(volume, object);
  const isPlain = spare?.lengths === "full" && !spare.layouts.file && !spare.layouts.directory;
  const inode = isPlain ? soundInode(volume, object, spare.inode) : undefined;
  const isOnePage = firstParity.every((device) => (object.components[device]?.length ?? 0n) <= PAGE);
  return spare && inode && isOnePage && inode.size <= PAGE && typeOfMode(inode.mode) === FileType.file
    ? { spare, inode }
    : undefined;
}

/** Whether its page still ends where the spare says. Linux may have written to it since. */
export async function endsAsSpareSays(
  volume: Volume,
  object: StoredObject,
  { spare, inode }: SoundSpare,
): Promise<boolean> {
  const data = new FileData(componentsOf(volume, object, volume.placement(object.ino)), PAGE);
  const size = Number(inode.size);
  return withBuffer(PAGE_SIZE, async (page) => {
    const isRead = (await data.readInto(0n, page)).length === 0;
    return isRead && isZero(page.subarray(size)) && !(spare.endsInData && page[size - 1] === 0);
  });
}
