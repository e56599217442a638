import { CHUNK_SIZE } from "../../format/directory.js";
import { FileType, isDevice, typeOfMode } from "../../format/file-type.js";
import { type Inode, inlineTarget, MAX_FILE_SIZE } from "../../format/inode.js";
import { max, min } from "../../util/numbers.js";
import { componentsOf } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { governingKind, placementBy } from "../data/layouts.js";
import type { StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { readBackup } from "./backup-inodes.js";
import { type Diagnosis, firstLossOf } from "./diagnosis.js";
import { setAsideDivergedColumn } from "./diverged-column.js";
import { setAsideDivergedCopies } from "./diverged-copies.js";
import { isWrappedByDriver, WRAP } from "./driver-wrap.js";
import { measureAgainst } from "./file-size.js";
import { diagnoseHealthy } from "./healthy-diagnosis.js";
import { inferType } from "./infer-type.js";
import { backupAsCopy, chooseCopy, type InodeCopy, inodeCopies } from "./inode-copies.js";
import { readLayouts } from "./layout-copies.js";
import { LOST_TARGET, likelyInode } from "./likely-inode.js";
import { hasChangedSince } from "./outdated-copies.js";

/** The spare, where the inode at home is of the same moment, and only the spare fits the data. */
function backupThatFits(
  volume: Volume,
  object: StoredObject,
  primary: Inode,
  likely: Inode,
): InodeCopy | undefined {
  const fits = ({ mode, size }: Inode) =>
    typeOfMode(mode) === typeOfMode(likely.mode) &&
    (size === likely.size || typeOfMode(mode) === FileType.directory);
  const stored = fits(primary) ? undefined : readBackup(volume, object);
  const backup = stored && backupAsCopy(stored);
  return backup?.inode.ctime === primary.ctime && fits(backup.inode) ? backup : undefined;
}

/** `admitted` are the members that are out of date and whose data counts. */
export async function diagnoseWith(
  volume: Volume,
  object: StoredObject,
  namedType: FileType,
  admitted: readonly number[],
): Promise<Diagnosis> {
  const healthy = admitted.length === 0 ? await diagnoseHealthy(volume, object, namedType) : undefined;
  return healthy ?? diagnoseInFull(volume, object, namedType, admitted);
}

/** `diagnoseWith`, without the short cut for an object that looks healthy. */
export async function diagnoseInFull(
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
    first?.origin === "primary" &&
    claimedType === FileType.file &&
    all.every(({ bytes }) => bytes.equals(first.bytes));
  const rivals =
    (isSizeSure &&
      first.inode.size <= WRAP &&
      (await setAsideDivergedColumn(components, first.inode.size))) ||
    (await setAsideDivergedCopies(components, all));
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
  const backup =
    chosen?.origin === "primary" ? backupThatFits(volume, object, chosen.inode, likely) : undefined;
  const [stored, inode] = backup
    ? [backup, likelyInode(backup.inode, type, content, components)]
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
