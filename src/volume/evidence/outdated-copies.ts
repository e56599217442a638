import { PAGE } from "../../format/ids.js";
import { isZero, sameBytes } from "../../util/bytes.js";
import { max, roundDown, roundUp } from "../../util/numbers.js";
import { Components } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { Slot, type StoredObject, usableLength } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import type { InodeCopy } from "./inode-copies.js";

/** A hint: whether the file has changed since `device` fell behind. Undefined if the inodes cannot tell. */
export function hasChangedSince(
  volume: Volume,
  { outdated }: StoredObject,
  stored: InodeCopy | undefined,
  device: number,
): boolean | undefined {
  const onStale = outdated?.[device]?.attributes[Slot.inode];
  if (stored?.origin === "backup" && onStale && !onStale.equals(stored.bytes)) return true;
  // Any inode but a primary copy may be old itself.
  if (stored?.origin !== "primary") return undefined;
  if (onStale && volume.geometry.copies > 1) return !sameBytes(onStale, stored.bytes);
  const horizon = volume.outdated.get(device)?.horizon ?? -Infinity;
  return stored.inode.ctime === horizon ? undefined : stored.inode.ctime > horizon;
}

/** Whether a component's last page holds anything, parity too, in a stripe that begins after `dataEnd`. */
async function endsInLaterStripe(components: Components, dataEnd: bigint): Promise<boolean> {
  const { geometry, columns } = components.placement;
  const needed = columns.map((_, column) => geometry.componentLength(column, dataEnd)).reduce(max);
  for (const [device, length = 0n] of components.lengths.entries()) {
    if (length <= roundUp(needed, geometry.unit)) continue;
    const offset = roundDown(length - 1n, PAGE);
    const page = Buffer.alloc(Number(length - offset));
    if ((await components.readCopy(device, offset, [page])) && !isZero(page)) return true;
  }
  return false;
}

/** Whether the size in a stale member's inode still fits a file whose data on the other members ends at `dataEnd`. */
export async function outdatedSizeHolds(
  { volume, ino, placement, lengths }: Components,
  { outdated = [] }: StoredObject,
  size: bigint,
  dataEnd: bigint,
): Promise<boolean> {
  if (dataEnd >= size) return dataEnd === size;
  const { geometry } = placement;
  const isEndStored = placement
    .copiesOf(geometry.locate(size - 1n).column)
    .some((at) => lengths[at] !== undefined);
  if (isEndStored && size - dataEnd <= geometry.stripeLength) return false;
  // The rest may be a hole. It is, if the stale members have no data there either.
  const staleLengths = lengths.map((_, device) => usableLength(outdated[device]) ?? 0n);
  const staleData = new FileData(new Components(volume, ino, placement, staleLengths), size);
  if ((await staleData.dataEndFrom(dataEnd)) !== dataEnd) return false;
  return !(await endsInLaterStripe(staleData.components, dataEnd));
}
