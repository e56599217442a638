import { FileType, isSpecial, typeOfMode } from "../../format/file-type.js";
import { PAGE } from "../../format/ids.js";
import { hasStrayDeviceBits, type Inode, inodeStruct, readInode } from "../../format/inode.js";
import type { Geometry } from "../../raid/geometry.js";
import { sameBytes } from "../../util/bytes.js";
import { roundUp } from "../../util/numbers.js";
import { markOf } from "../members/marks.js";
import { Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { WRAP } from "./driver-wrap.js";
import { hasValidInlineTarget } from "./infer-type.js";
import { MAX_DIRECTORY_SIZE } from "./likely-inode.js";

/** In place of a column's length, where all members that hold the column are missing. */
const ALL_MISSING = -1n;

/** Whether a component neither ends early, which may be a truncation, nor reaches past the file's last stripe. */
function isFullLength(geometry: Geometry, column: number, length: bigint, size: bigint): boolean {
  const holdsFirstUnit = column === 0 || (column >= geometry.dataWidth && column < geometry.width);
  // Most files fit in one unit, which needs none of the general arithmetic.
  const isOneUnit = size <= geometry.unit;
  let needed = 0n;
  if (!isOneUnit) needed = geometry.componentLength(column, size);
  else if (holdsFirstUnit) needed = size;

  if (length < needed) return false;
  const surelyWithinLastStripe = isOneUnit && needed > 0n ? geometry.unit : needed;
  if (length <= surelyWithinLastStripe) return true;
  return geometry.reach(column, length) <= roundUp(size, geometry.stripeLength);
}

/** The length of a column, or `ALL_MISSING`. Undefined if its copies differ, or one needs a closer look. */
function healthyLength(
  { members }: Volume,
  components: StoredObject["components"],
  copies: readonly number[],
  inode: Buffer | undefined,
): bigint | undefined {
  let length = ALL_MISSING;
  for (const device of copies) {
    if (!members[device]) continue;
    const component = components[device];
    if (!component || component.records) return undefined;
    if (length >= 0n && component.length !== length) return undefined;
    const { attributes } = component;
    const hasLayout = attributes[Slot.fileLayout] || attributes[Slot.directoryLayout];
    if (hasLayout || markOf(attributes[Slot.unfinished])) return undefined;
    if (!sameBytes(attributes[Slot.inode], inode)) return undefined;
    length = component.length;
  }
  return length;
}

/** The inode's primary copy, from the first of its mirrors whose member is present. */
export function primaryInode(volume: Volume, { ino, components }: StoredObject): Buffer | undefined {
  for (const device of volume.placement(ino).primary)
    if (volume.members[device]) return components[device]?.attributes[Slot.inode];
  return undefined;
}

/**
 * The inode of an object that looks healthy, as nearly all do, also on a degraded volume. This takes no I/O, and
 * leaves to `diagnose` all that would: long symlinks, layout attributes, the root's stale copies, components that
 * end early, files over 4 GiB.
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
  let lostColumns = 0;
  for (let column = 0; column < columns.length; column++) {
    const length = healthyLength(
      volume,
      components,
      placement.copiesOf(column),
      column === 0 ? bytes : undefined,
    );
    if (length === undefined) return undefined;
    if (length === ALL_MISSING) {
      lostColumns++;
      if (lostColumns > geometry.parity) return undefined;
      continue;
    }
    if (geometry.dataEnd(column, length) > stored) return undefined;
    if (mustBeFull && !isFullLength(geometry, column, length, stored)) return undefined;
  }
  const hasStrayComponents =
    columns.length * geometry.copies < components.length &&
    components.some((component, device) => component && placement.columnOn(device) < 0);
  const isHealthy =
    type === FileType.file ||
    (type === FileType.directory && size > 0n && size % PAGE === 0n && size <= MAX_DIRECTORY_SIZE) ||
    (type === FileType.symlink && hasValidInlineTarget(inode)) ||
    (isSpecial(type) && size === 0n && !hasStrayDeviceBits(inode));
  return isHealthy && !hasStrayComponents ? inode : undefined;
}
