import { FileType, typeOfMode } from "../../format/file-type.js";
import type { Inode } from "../../format/inode.js";
import type { Geometry } from "../../raid/geometry.js";
import { indexes } from "../../util/numbers.js";
import type { Components } from "../data/components.js";

/** The version 1 driver computes offsets within a component in 32 bits. */
export const WRAP = 1n << 32n;
/** How far a write that begins just before the wrap can reach past it. */
const OVERSHOOT = 16n << 20n;

/** In groups, the driver counts rows within a run of the group's depth, and the runs in 64 bits. */
export const hasComponentPastWrap = (geometry: Geometry, size: bigint): boolean =>
  size > WRAP &&
  (geometry.map.groupWidth === 0 || BigInt(geometry.map.groupDepth) * geometry.unit > WRAP) &&
  indexes(geometry.columns).some((column) => geometry.componentLength(column, size) > WRAP);

/** Whether the components end where the driver's wrapped offsets would make them end. */
export function isWrappedByDriver(components: Components, { size, mode, generation }: Inode): boolean {
  const { geometry } = components.placement;
  const { version, wasMounted } = components.volume;
  if (version === 0 || typeOfMode(mode) !== FileType.file) return false;
  // A file that ends in a hole can look the same, but the driver gives every file of its own a generation.
  const mayBeFromDriver = generation !== 0 || wasMounted;
  if (!mayBeFromDriver) return false;
  if (geometry.map.groupWidth > 0 || !hasComponentPastWrap(geometry, size)) return false;

  const lastByte = geometry.locate(size - 1n);
  const lengths = indexes(geometry.columns).flatMap((column) => components.lengthOf(column) ?? []);
  const isTooLongForWrap = (length: bigint) => length > lastByte.objectOffset || length > WRAP + OVERSHOOT;
  if (lastByte.objectOffset < WRAP || lengths.some(isTooLongForWrap)) return false;

  const wrappedEnd = (lastByte.objectOffset % WRAP) + 1n;
  const lastLength = components.lengthOf(lastByte.column);
  if (lastLength !== undefined) return lastLength === wrappedEnd || lastLength >= WRAP;
  // The column of the last byte is lost. The others end within one unit of where it did.
  const endsNearby = (length: bigint) =>
    length + geometry.unit >= wrappedEnd && length < wrappedEnd + geometry.unit;
  return lengths.some((length) => length >= WRAP || endsNearby(length));
}
