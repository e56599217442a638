import { CHUNK_SIZE, DOT, readRecord, readRecords } from "../../format/directory.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { ROOT_INO } from "../../format/ids.js";
import { MAX_FILE_SIZE } from "../../format/inode.js";
import type { Placement } from "../../raid/placement.js";
import { max, min } from "../../util/numbers.js";
import { Components } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { isUsable, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";

export function componentsOf(
  volume: Volume,
  { ino, components }: StoredObject,
  placement: Placement,
): Components {
  return new Components(
    volume,
    ino,
    placement,
    components.map((component) => (isUsable(component) ? component?.length : undefined)),
  );
}

/** mkfs writes the root's first chunk to every device. Away from home it is no data, so it counts as empty. */
export async function ignoreStaleRootChunks(components: Components, size: bigint): Promise<void> {
  if (components.ino !== ROOT_INO) return;
  const { geometry, columns } = components.placement;
  const chunk = Buffer.alloc(CHUNK_SIZE);
  for (const [column, copies] of columns.entries()) {
    const end = geometry.dataEnd(column, BigInt(CHUNK_SIZE));
    for (const device of column > 0 && (end > 0n || geometry.groupOf(column) > 0) ? copies : []) {
      if (
        (components.lengths[device] ?? Infinity) > CHUNK_SIZE ||
        !(await components.readCopy(device, 0n, [chunk]))
      )
        continue;
      const isParityInUse =
        end === 0n && geometry.stripeAt(geometry.groupOf(column), 0n) * geometry.stripeLength < size;
      const isLeftOver =
        readRecord(chunk, 0).name.equals(DOT) || (end > size && !decodedOrUndefined(chunk, readRecords));
      if (isLeftOver && !isParityInUse) components.lengths[device] = 0n;
    }
  }
}

function overColumns(components: Components, measure: "dataEnd" | "reach"): bigint {
  const { geometry, columns } = components.placement;
  const ends = columns.map((_, column) => geometry[measure](column, components.lengthOf(column) ?? 0n));
  return min(ends.reduce(max), MAX_FILE_SIZE);
}

/** No byte from here on can be data, or be recovered from parity. */
export const reachOf = (components: Components): bigint => overColumns(components, "reach");

/** Where the data ends, as exactly as the components show it. `recorded` is the inode's size, if there is one. */
export async function measureData(components: Components, recorded: bigint | undefined): Promise<bigint> {
  const { geometry } = components.placement;
  const byLengths = overColumns(components, "dataEnd");
  if (recorded !== undefined && byLengths > recorded && geometry.columns > 1) {
    // The driver's truncation of a striped file can leave zeros past the size.
    const end = await new FileData(components, byLengths).dataEndFrom(recorded);
    return end > recorded ? byLengths : recorded;
  }
  if (geometry.parity === 0 || components.lostColumns.length === 0) return byLengths;
  const reach = reachOf(components);
  return new FileData(
    components,
    recorded === undefined ? reach : max(byLengths, min(recorded, reach)),
  ).dataEndFrom(byLengths);
}
