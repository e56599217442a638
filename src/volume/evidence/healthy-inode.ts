import { FileType, isSpecial, typeOfMode } from "../../format/file-type.js";
import { PAGE } from "../../format/ids.js";
import { type Inode, inodeStruct, readInode } from "../../format/inode.js";
import type { Geometry } from "../../raid/geometry.js";
import { sameBytes } from "../../util/bytes.js";
import { roundUp } from "../../util/numbers.js";
import { markOf } from "../members/marks.js";
import { Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { WRAP } from "./driver-wrap.js";
import { hasValidInlineTarget } from "./infer-type.js";
import { MAX_DIRECTORY_SIZE } from "./likely-inode.js";

/** Whether no component ends early, where it may have been cut, and no parity goes on past the last stripe. */
function isFullLength(geometry: Geometry, column: number, length: bigint, size: bigint): boolean {
  const holdsFirstUnit = column === 0 || (column >= geometry.dataWidth && column < geometry.width);
  const isOneUnit = size <= geometry.unit;
  const needed = !isOneUnit ? geometry.componentLength(column, size) : holdsFirstUnit ? size : 0n;
  if (length <= (isOneUnit && needed > 0n ? geometry.unit : needed)) return length >= needed;
  return geometry.reach(column, length) <= roundUp(size, geometry.stripeLength);
}

/** The length that the copies of a column share, if each is as plain as can be. -1 if their members are all away. */
function healthyLength(
  { members }: Volume,
  components: StoredObject["components"],
  copies: readonly number[],
  inode: Buffer | undefined,
): bigint | undefined {
  let length = -1n;
  for (const device of copies) {
    if (!members[device]) continue;
    const component = components[device];
    if (!component || component.records || (length >= 0n && component.length !== length)) return undefined;
    const { attributes } = component;
    if (
      attributes[Slot.fileLayout] ||
      attributes[Slot.directoryLayout] ||
      markOf(attributes[Slot.unfinished])
    )
      return undefined;
    if (!sameBytes(attributes[Slot.inode], inode)) return undefined;
    length = component.length;
  }
  return length;
}

/** The inode at home, from the first copy whose member is there. */
export function primaryInode(volume: Volume, { ino, components }: StoredObject): Buffer | undefined {
  for (const device of volume.placement(ino).primary)
    if (volume.members[device]) return components[device]?.attributes[Slot.inode];
  return undefined;
}

/**
 * The inode of an object that is sound on its face, as nearly all are, also with as many members away as the
 * layout can spare. It takes no I/O, and leaves to `diagnose` whatever does: long symlinks, layout attributes,
 * the root's stale copies, components that end early, files over 4 GiB.
 */
export function healthyInode(
  volume: Volume,
  object: StoredObject,
  bytes = primaryInode(volume, object),
): Inode | undefined {
  if (bytes?.length !== inodeStruct.size) return undefined;
  const { components } = object;
  const placement = volume.placement(object.ino);
  const { geometry, columns } = placement;
  const inode = readInode(bytes);
  const { size } = inode;
  if (inode.flags !== 0 || inode.padding !== 0 || size > WRAP) return undefined;
  const type = typeOfMode(inode.mode);
  const stored = type === FileType.symlink ? 0n : size;
  const mustBeFull =
    geometry.parity > 0 ||
    volume.missing.length > 0 ||
    !!volume.interruptedMount ||
    type === FileType.directory;
  let lost = 0;
  for (let column = 0; column < columns.length; column++) {
    const length = healthyLength(
      volume,
      components,
      placement.copiesOf(column),
      column === 0 ? bytes : undefined,
    );
    if (length === undefined || (length < 0n && ++lost > geometry.parity)) return undefined;
    if (length < 0n) continue;
    if (geometry.dataEnd(column, length) > stored) return undefined;
    if (mustBeFull && !isFullLength(geometry, column, length, stored)) return undefined;
  }
  const hasStrays =
    columns.length * geometry.copies < components.length &&
    components.some((component, device) => component && placement.columnOn(device) < 0);
  const isHealthy =
    type === FileType.file ||
    (type === FileType.directory && size > 0n && size % PAGE === 0n && size <= MAX_DIRECTORY_SIZE) ||
    (type === FileType.symlink && hasValidInlineTarget(inode)) ||
    (isSpecial(type) && size === 0n);
  return isHealthy && !hasStrays ? inode : undefined;
}
