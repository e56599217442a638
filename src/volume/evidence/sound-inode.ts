import { FileType, isSpecial, typeOfMode } from "../../format/file-type.js";
import { PAGE } from "../../format/ids.js";
import { type Inode, inodeStruct, readInode } from "../../format/inode.js";
import type { Placement } from "../../raid/placement.js";
import { sameBytes } from "../../util/bytes.js";
import { roundUp } from "../../util/numbers.js";
import { markOf } from "../members/marks.js";
import { Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { WRAP } from "./driver-wrap.js";
import { hasSoundInlineTarget } from "./infer-type.js";
import { MAX_DIRECTORY_SIZE } from "./likely-inode.js";

/** Whether no component ends early, where it may have been cut, and no parity goes on past the last stripe. */
function hasFullLengths(placement: Placement, components: StoredObject["components"], size: bigint): boolean {
  const { geometry } = placement;
  const isOneUnit = size <= geometry.unit;
  for (let column = 0; column < geometry.columns; column++) {
    const length = components[placement.copiesOf(column)[0] as number]?.length ?? 0n;
    const holdsFirstUnit = column === 0 || (column >= geometry.dataWidth && column < geometry.width);
    const needed = !isOneUnit ? geometry.componentLength(column, size) : holdsFirstUnit ? size : 0n;
    if (length < needed) return false;
    const limit = isOneUnit && needed > 0n ? geometry.unit : needed;
    if (length > limit && geometry.reach(column, length) > roundUp(size, geometry.stripeLength)) return false;
  }
  return true;
}

/**
 * The inode of an object that is sound on its face, as nearly all are. It takes no I/O, and leaves to
 * `diagnose` whatever does: long symlinks, layout attributes, the root's stale copies, missing devices,
 * components that end early, files over 4 GiB.
 */
export function soundInode(volume: Volume, { ino, components }: StoredObject): Inode | undefined {
  const placement = volume.placement(ino);
  const bytes = components[placement.home[0] as number]?.attributes[Slot.inode];
  if (bytes?.length !== inodeStruct.size) return undefined;
  let [dataEnd, seen] = [0n, 0];
  for (let column = 0; column < placement.columns.length; column++) {
    const copies = placement.copiesOf(column);
    const length = components[copies[0] as number]?.length ?? 0n;
    for (const device of copies) {
      const component = components[device];
      if (!component || component.records || component.length !== length) return undefined;
      const { attributes } = component;
      if (
        attributes[Slot.fileLayout] ||
        attributes[Slot.directoryLayout] ||
        markOf(attributes[Slot.unfinished])
      )
        return undefined;
      if (!sameBytes(attributes[Slot.inode], column === 0 ? bytes : undefined)) return undefined;
      seen++;
    }
    const end = placement.geometry.dataEnd(column, length);
    if (end > dataEnd) dataEnd = end;
  }
  if (seen < components.length && components.filter(Boolean).length > seen) return undefined;

  const inode = readInode(bytes);
  const { size } = inode;
  if (inode.flags !== 0 || inode.padding !== 0 || size > WRAP || dataEnd > size) return undefined;
  const type = typeOfMode(inode.mode);
  const stored = type === FileType.symlink ? 0n : size;
  if (placement.geometry.parity > 0 && !hasFullLengths(placement, components, stored)) return undefined;
  const isSound =
    type === FileType.file ||
    (type === FileType.directory &&
      size === dataEnd &&
      size > 0n &&
      size % PAGE === 0n &&
      size <= MAX_DIRECTORY_SIZE) ||
    (type === FileType.symlink && dataEnd === 0n && hasSoundInlineTarget(inode)) ||
    (isSpecial(type) && size === 0n);
  return isSound ? inode : undefined;
}
