import { FileType, typeOfMode } from "../../format/file-type.js";
import type { Inode } from "../../format/inode.js";
import type { Geometry } from "../../raid/geometry.js";
import { indexes } from "../../util/numbers.js";
import type { Components } from "../data/components.js";

/** The version 1 driver computes offsets within a component in 32 bits. */
export const WRAP = 1n << 32n;
/** One command that begins before the wrap goes on past it. */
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
  // A file that ends in a hole can look the same, but the driver gives every file of its own a generation.
  if (version === 0 || typeOfMode(mode) !== FileType.file || (generation === 0 && !wasMounted)) return false;
  if (geometry.map.groupWidth > 0 || !hasComponentPastWrap(geometry, size)) return false;
  const { column, objectOffset } = geometry.locate(size - 1n);
  const lengths = indexes(geometry.columns).flatMap((one) => components.lengthOf(one) ?? []);
  const last = components.lengthOf(column);
  const wrapped = (objectOffset % WRAP) + 1n;
  const isBeyond = (length: bigint) => length > objectOffset || length > WRAP + OVERSHOOT;
  if (objectOffset < WRAP || lengths.some(isBeyond)) return false;
  // Without its last column, the others show it to within a row.
  const endsThere = (length: bigint) => length + geometry.unit >= wrapped && length < wrapped + geometry.unit;
  return last === undefined
    ? lengths.some((length) => length >= WRAP || endsThere(length))
    : last === wrapped || last >= WRAP;
}
