import { FileType, typeName } from "../../format/file-type.js";
import type { Inode } from "../../format/inode.js";
import { roundUp } from "../../util/numbers.js";
import { count } from "../../util/text.js";
import type { FileData } from "../data/file-data.js";
import { firstLostByte } from "../data/losses.js";
import type { StoredObject } from "../members/objects.js";
import type { Measurement } from "./data-end.js";
import type { Decision } from "./decision.js";
import type { DivergedCopies } from "./diverged-copies.js";
import type { InodeCopy } from "./inode-copies.js";
import type { StoredLayouts } from "./layout-copies.js";

/** What an object most likely is, going by everything that the devices hold of it. */
export interface Diagnosis extends Measurement {
  object: StoredObject;
  type: FileType;
  /** Valid, and true to the data. For a directory, `size` is how far its chunks may reach. */
  inode: Inode;
  /** The copy of the inode that was believed, and why. Without one, `inode` is a guess. */
  stored: InodeCopy | undefined;
  choice?: Decision<"kept">;
  layouts: StoredLayouts;
  /** Has the size of `inode`, except that a short symlink has none. It reads only valid copies. */
  data: FileData;
  rivals: DivergedCopies;
  /** Stale members that `data` reads all the same, since the others do not have all of it. */
  doubtfulMembers: number[];
  /** The driver has put what lies past 4 GiB of a component at its start. `data` is as it is stored. */
  isWrapped: boolean;
  /** What existed only in the inode, and is gone. */
  gone: "target" | "device number" | undefined;
}

/** The data that the file may have. Without a current inode to give its size, that includes the rest of the stripe. */
export function dataAtStake({ data, stored }: Diagnosis): FileData {
  const isSizeKnown = stored !== undefined && stored.origin !== "outdated";
  return isSizeKnown ? data : data.resized(roundUp(data.size + 1n, data.geometry.stripeLength));
}

export const firstLossOf = (diagnosis: Diagnosis): bigint | undefined =>
  firstLostByte(dataAtStake(diagnosis));

export function describeGuess({ type, inode, gone }: Diagnosis): string {
  const size = type === FileType.file ? ` of ${count(inode.size, "byte")}` : "";
  return `a ${typeName(type)}${size}${gone ? `, whose ${gone} is gone` : ""}`;
}
