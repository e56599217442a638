import { FileType } from "../../format/file-type.js";
import { MAX_FILE_SIZE, readInode } from "../../format/inode.js";
import { max } from "../../util/numbers.js";
import type { Components } from "../data/components.js";
import { firstLostByte } from "../data/losses.js";
import type { StoredObject } from "../members/objects.js";
import { ignoreStaleRootChunks, type Measurement, measureData, reachOf } from "./data-end.js";
import type { InodeCopy } from "./inode-copies.js";
import { outdatedSizeHolds } from "./outdated-copies.js";
import { columnsShorterThan, readSpare, type StoredSpare } from "./spares.js";

export interface Sizing extends Measurement {
  /** The inode is not from home, and the data shows that the file has another size by now. */
  hasResized: boolean;
}

/** Linux may have changed the file since the spare was written, which only the data can show. */
async function sizeBySpare(components: Components, spare: StoredSpare): Promise<Sizing> {
  const { size } = readInode(spare.inode);
  const shorter = columnsShorterThan(spare, components);
  const measurement = await measureData(components, undefined, FileType.file, {
    findsCuts: shorter?.length !== 0,
  });
  const { dataEnd } = measurement;
  const hasShrunk = spare.endsInData || shorter?.some((column) => !components.isCut(column));
  const isEndLost = firstLostByte({ components, size: max(size, reachOf(components)) }) !== undefined;
  return { ...measurement, hasResized: dataEnd > size || (dataEnd < size && !!hasShrunk && !isEndLost) };
}

/** Measures the data against the sizes that these copies of the inode claim, as far as they can be trusted. */
export async function measureAgainst(
  components: Components,
  object: StoredObject,
  copies: readonly InodeCopy[],
  type: FileType,
): Promise<Sizing> {
  const [first] = copies;
  const sizes = copies.map(({ inode }) => inode.size).filter((size) => size <= MAX_FILE_SIZE);
  const claimed = sizes.length > 0 ? sizes.reduce(max) : undefined;
  await ignoreStaleRootChunks(components, claimed ?? 0n);
  const isOld = first?.origin === "outdated" && components.lengths[first.device] === undefined;
  const spare = type === FileType.file && first ? readSpare(components.volume, object) : undefined;
  if (spare && first?.origin === "spare") return sizeBySpare(components, spare);
  if (isOld || (first?.origin === "spare" && type === FileType.directory)) {
    const measurement = await measureData(components, undefined, type);
    const holds =
      type !== FileType.file ||
      (await outdatedSizeHolds(components, object, claimed ?? 0n, measurement.dataEnd));
    return { ...measurement, hasResized: !holds };
  }
  // A spare of the same state knows how long the components were, so nothing has to be guessed.
  const then = spare && readInode(spare.inode);
  const isInStep =
    then?.size === claimed && then?.mtime === first?.inode.mtime && then?.ctime === first?.inode.ctime;
  const cut = spare && isInStep ? columnsShorterThan(spare, components) : undefined;
  for (const column of cut ?? []) components.markCut(column);
  return { ...(await measureData(components, claimed, type, { findsCuts: !cut })), hasResized: false };
}
