import { CHUNK_SIZE } from "../../format/directory.js";
import { FileType, isDevice, typeName, typeOfMode } from "../../format/file-type.js";
import { type Inode, inlineTarget, MAX_FILE_SIZE } from "../../format/inode.js";
import { max, min, roundUp } from "../../util/numbers.js";
import { count } from "../../util/text.js";
import { FileData } from "../data/file-data.js";
import { firstLostByte } from "../data/losses.js";
import type { StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { componentsOf, type Measurement } from "./data-end.js";
import { isWrappedByDriver, WRAP } from "./driver-wrap.js";
import { measureAgainst } from "./file-size.js";
import { inferType } from "./infer-type.js";
import { chooseCopy, type InodeCopy, inodeCopies, spareAsCopy } from "./inode-copies.js";
import { governingKind, placementBy, readLayouts, type StoredLayouts } from "./layout-copies.js";
import { LOST_TARGET, likelyInode } from "./likely-inode.js";
import { hasChangedSince, markCutBesideOutdated } from "./outdated-copies.js";
import { setAsideRivalColumn } from "./rival-column.js";
import { type RivalCopies, setAsideRivals } from "./rival-copies.js";
import { readSpare } from "./spares.js";

/** What an object most likely is, going by everything that the devices hold of it. */
export interface Diagnosis extends Measurement {
  object: StoredObject;
  type: FileType;
  /** Sound, and true to the data. For a directory, `size` is how far its chunks may reach. */
  inode: Inode;
  /** The copy of the inode that was believed, and why. Without one, `inode` is a guess. */
  stored: InodeCopy | undefined;
  choice: string;
  layouts: StoredLayouts;
  /** Has the size of `inode`, except that a short symlink has none. It reads only what is a witness. */
  data: FileData;
  rivals: RivalCopies;
  /** Members that are out of date and that `data` reads all the same, though the file may have changed since. */
  doubtfulMembers: number[];
  /** The driver has put what lies past 4 GiB of a component at its start. `data` is as it is stored. */
  isWrapped: boolean;
  /** What existed only in the inode, and is gone. */
  gone: "target" | "device number" | undefined;
}

/** The spare, where the inode at home is of the same moment, and only the spare fits the data. */
function spareThatFits(
  volume: Volume,
  object: StoredObject,
  home: Inode,
  likely: Inode,
): InodeCopy | undefined {
  const fits = ({ mode, size }: Inode) =>
    typeOfMode(mode) === typeOfMode(likely.mode) &&
    (size === likely.size || typeOfMode(mode) === FileType.directory);
  const stored = fits(home) ? undefined : readSpare(volume, object);
  const spare = stored && spareAsCopy(stored);
  return spare?.inode.ctime === home.ctime && fits(spare.inode) ? spare : undefined;
}

/** `admitted` are the members that are out of date and whose data counts. */
export async function diagnoseWith(
  volume: Volume,
  object: StoredObject,
  namedType: FileType,
  admitted: readonly number[],
): Promise<Diagnosis> {
  const { ino } = object;
  const all = inodeCopies(volume, object);
  const layouts = readLayouts(volume, object, all[0]?.origin);
  const claimedType =
    [...all.map(({ inode }) => typeOfMode(inode.mode)), namedType].find(Boolean) ?? FileType.file;
  const found = object.components.map((own, device) =>
    admitted.includes(device) ? object.outdated?.[device] : own,
  );
  const placement = placementBy(volume, ino, layouts[governingKind(claimedType)]?.layout);
  const components = componentsOf(volume, { ino, components: found }, placement);
  const [first] = all;
  const isSizeSure =
    first?.origin === "home" &&
    claimedType === FileType.file &&
    all.every(({ bytes }) => bytes.equals(first.bytes));
  const rivals =
    (isSizeSure && first.inode.size <= WRAP && (await setAsideRivalColumn(components, first.inode.size))) ||
    (await setAsideRivals(components, all));
  const copies = all.filter(({ device }) => !rivals.devices.includes(device));
  if (copies.length === 0) copies.push(...all);
  const isWrapped = copies[0] !== undefined && isWrappedByDriver(components, copies[0].inode);
  const { hasResized, ...measurement } = isWrapped
    ? { dataEnd: 0n, hasResized: false }
    : await measureAgainst(components, object, copies, claimedType);
  const { dataEnd } = measurement;
  const [chosen, choice] = chooseCopy(copies, { dataEnd, namedType });

  const head = Buffer.alloc(Number(min(dataEnd, BigInt(CHUNK_SIZE))));
  const claimed = hasResized ? 0n : min(chosen?.inode.size ?? 0n, MAX_FILE_SIZE);
  const headIsLost = (await new FileData(components, max(dataEnd, claimed)).readInto(0n, head)).length > 0;
  const content = { ino, dataEnd, head };
  const storedType = typeOfMode(chosen?.inode.mode ?? 0);
  const type =
    headIsLost && storedType !== FileType.unknown ? storedType : inferType(chosen?.inode, namedType, content);
  const believed = chosen && hasResized ? { ...chosen.inode, size: dataEnd } : chosen?.inode;
  const likely = likelyInode(believed, type, content, components);
  const spare = chosen?.origin === "home" ? spareThatFits(volume, object, chosen.inode, likely) : undefined;
  const [stored, inode] = spare
    ? [spare, likelyInode(spare.inode, type, content, components)]
    : [chosen, likely];
  const isInline = type === FileType.symlink && inlineTarget(inode) !== undefined;
  const gone =
    inode.data === LOST_TARGET ? "target" : isDevice(type) && !stored ? "device number" : undefined;
  const data = new FileData(components, isInline ? 0n : inode.size);
  if (object.outdated && !isWrapped) markCutBesideOutdated(data, object);
  return {
    object,
    type,
    inode,
    stored,
    choice,
    layouts,
    data,
    rivals,
    doubtfulMembers: [],
    isWrapped,
    gone,
    ...measurement,
  };
}

/** The data, and without a current inode the rest of its stripe: nothing then says that the file ends before it. */
export function dataAtStake({ data, stored }: Diagnosis): FileData {
  const isSizeKnown = stored !== undefined && stored.origin !== "outdated";
  return isSizeKnown ? data : data.resized(roundUp(data.size + 1n, data.geometry.stripeLength));
}

export const firstLossOf = (diagnosis: Diagnosis): bigint | undefined =>
  firstLostByte(dataAtStake(diagnosis));

/** `namedType` is what the directory entries say, where that is known. Nothing is written. */
export async function diagnose(
  volume: Volume,
  object: StoredObject,
  namedType: FileType = FileType.unknown,
): Promise<Diagnosis> {
  const current = await diagnoseWith(volume, object, namedType, []);
  if (!object.outdated) return current;
  const { components, geometry } = current.data;
  const hasLoss = firstLossOf(current) !== undefined || current.assumedHole !== undefined;
  const hasChanged = (device: number) => hasChangedSince(volume, object, current.stored, device);
  const admitted = [...volume.outdated.keys()].filter((device) => {
    const column = components.placement.columnOn(device);
    if (column < 0 || !object.outdated?.[device]) return false;
    const isColumnLost = components.lengthOf(column) === undefined;
    if (hasChanged(device) === false) return hasLoss || !isColumnLost;
    // Old bytes are better than none, but parity would make bytes out of them that the file never had.
    return hasLoss && isColumnLost && (geometry.parity === 0 || hasChanged(device) === undefined);
  });
  if (admitted.length === 0) return current;
  const doubtfulMembers = admitted.filter((device) => hasChanged(device) !== false);
  return { ...(await diagnoseWith(volume, object, namedType, admitted)), doubtfulMembers };
}

export function describeGuess({ type, inode, gone }: Diagnosis): string {
  const size = type === FileType.file ? ` of ${count(inode.size, "byte")}` : "";
  return `a ${typeName(type)}${size}${gone ? `, whose ${gone} is gone` : ""}`;
}
