import { CHUNK_SIZE } from "../../format/directory.js";
import { FileType, isDevice, typeOfMode } from "../../format/file-type.js";
import { type Inode, inlineTarget, MAX_FILE_SIZE } from "../../format/inode.js";
import { max, min } from "../../util/numbers.js";
import { componentsOf } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { governingKind, placementBy } from "../data/layouts.js";
import type { StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { type Diagnosis, firstLossOf } from "./diagnosis.js";
import { isWrappedByDriver, WRAP } from "./driver-wrap.js";
import { measureAgainst } from "./file-size.js";
import { inferType } from "./infer-type.js";
import { chooseCopy, type InodeCopy, inodeCopies, spareAsCopy } from "./inode-copies.js";
import { readLayouts } from "./layout-copies.js";
import { LOST_TARGET, likelyInode } from "./likely-inode.js";
import { hasChangedSince } from "./outdated-copies.js";
import { setAsideRivalColumn } from "./rival-column.js";
import { setAsideRivals } from "./rival-copies.js";
import { diagnoseSound } from "./sound-diagnosis.js";
import { readSpare } from "./spares.js";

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
  const sound = admitted.length === 0 ? await diagnoseSound(volume, object, namedType) : undefined;
  if (sound) return sound;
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
  const { chosen, choice } = chooseCopy(copies, dataEnd, namedType);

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
  return {
    object,
    type,
    inode,
    stored,
    choice,
    layouts,
    data,
    rivals,
    doubtfulMembers: [...admitted],
    isWrapped,
    gone,
    ...measurement,
  };
}

/** `namedType` is what the directory entries say, where that is known. Nothing is written. */
export async function diagnose(
  volume: Volume,
  object: StoredObject,
  namedType: FileType = FileType.unknown,
): Promise<Diagnosis> {
  const current = await diagnoseWith(volume, object, namedType, []);
  if (!object.outdated || (firstLossOf(current) ?? current.holeInDoubt) === undefined) return current;
  const { placement } = current.data.components;
  const stale = placement.devices.filter((device) => object.outdated?.[device]);
  if (stale.length === 0) return current;
  const withStale = await diagnoseWith(volume, object, namedType, stale);
  // Old bytes are better than none, but parity would make bytes out of them that the file never had.
  const hasChanged = stale.some((device) => hasChangedSince(volume, object, current.stored, device));
  return hasChanged && placement.geometry.parity > 0 && !withStale.data.components.hasSurplus
    ? current
    : withStale;
}
