import { CHUNK_SIZE } from "../../format/directory.js";
import { FileType, isDevice, typeOfMode } from "../../format/file-type.js";
import { type Inode, inlineTarget, MAX_FILE_SIZE } from "../../format/inode.js";
import { max, min } from "../../util/numbers.js";
import { type Components, componentsOf } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { governingKind, placementBy } from "../data/layouts.js";
import { findMismatches } from "../data/mismatches.js";
import type { StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { readBackup } from "./backup-inodes.js";
import { type Diagnosis, firstLossOf } from "./diagnosis.js";
import { setAsideDivergedColumn } from "./diverged-column.js";
import { type DivergedCopies, setAsideDivergedCopies } from "./diverged-copies.js";
import { isWrappedByDriver, WRAP } from "./driver-wrap.js";
import { measureAgainst } from "./file-size.js";
import { diagnoseHealthy } from "./healthy-diagnosis.js";
import { inferType } from "./infer-type.js";
import { backupAsCopy, chooseCopy, type InodeCopy, inodeCopies } from "./inode-copies.js";
import { readLayouts } from "./layout-copies.js";
import { LOST_TARGET, likelyInode } from "./likely-inode.js";
import { hasChangedSince } from "./outdated-copies.js";

/** The backup inode, if it has the ctime of the primary copy, and fits the data where that copy does not. */
function backupThatFits(
  volume: Volume,
  object: StoredObject,
  primary: Inode,
  likely: Inode,
): InodeCopy | undefined {
  const fits = ({ mode, size }: Inode) =>
    typeOfMode(mode) === typeOfMode(likely.mode) &&
    (size === likely.size || typeOfMode(mode) === FileType.directory);
  if (fits(primary)) return undefined;
  const stored = readBackup(volume, object);
  const backup = stored && backupAsCopy(stored);
  return backup?.inode.ctime === primary.ctime && fits(backup.inode) ? backup : undefined;
}

/** Takes the components that hold another version of the file out of `components`. */
async function setAsideDiverged(
  components: Components,
  copies: readonly InodeCopy[],
  type: FileType,
): Promise<DivergedCopies> {
  const [first] = copies;
  const isSizeSure =
    first?.origin === "primary" &&
    type === FileType.file &&
    copies.every(({ bytes }) => bytes.equals(first.bytes));
  if (isSizeSure && first.inode.size <= WRAP) {
    const column = await setAsideDivergedColumn(components, first.inode.size);
    if (column) return column;
  }
  return setAsideDivergedCopies(components, copies);
}

function whatIsGone(type: FileType, inode: Inode, stored: InodeCopy | undefined): Diagnosis["gone"] {
  if (inode.data === LOST_TARGET) return "target";
  return isDevice(type) && !stored ? "device number" : undefined;
}

/** `admitted` are the stale members whose data is read all the same. */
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
  const allCopies = inodeCopies(volume, object);
  const layouts = readLayouts(volume, object, allCopies[0]?.origin);
  const claimedTypes = [...allCopies.map(({ inode }) => typeOfMode(inode.mode)), namedType];
  const claimedType = claimedTypes.find((type) => type !== FileType.unknown) ?? FileType.file;

  // Which components belong to this version of the object?
  const found = object.components.map((own, device) =>
    admitted.includes(device) ? object.outdated?.[device] : own,
  );
  const placement = placementBy(volume, ino, layouts[governingKind(claimedType)]?.layout);
  const components = componentsOf(volume, { ino, components: found }, placement);
  const diverged = await setAsideDiverged(components, allCopies, claimedType);
  const remainingCopies = allCopies.filter(({ device }) => !diverged.devices.includes(device));
  const copies = remainingCopies.length > 0 ? remainingCopies : allCopies;

  // Where does the data end, and which copy of the inode fits that best?
  const isWrapped = copies[0] !== undefined && isWrappedByDriver(components, copies[0].inode);
  const { hasResized, ...measurement } = isWrapped
    ? { dataEnd: 0n, hasResized: false }
    : await measureAgainst(components, object, copies, claimedType);
  const { dataEnd } = measurement;
  const { chosen, choice } = chooseCopy(copies, dataEnd, namedType);

  // Which type does the start of the data show?
  const head = Buffer.alloc(Number(min(dataEnd, BigInt(CHUNK_SIZE))));
  const claimedSize = hasResized ? 0n : min(chosen?.inode.size ?? 0n, MAX_FILE_SIZE);
  const lostOfHead = await new FileData(components, max(dataEnd, claimedSize)).readInto(0n, head);
  const content = { ino, dataEnd, head };
  const storedType = typeOfMode(chosen?.inode.mode ?? 0);
  const keepsStoredType = lostOfHead.length > 0 && storedType !== FileType.unknown;
  const type = keepsStoredType ? storedType : inferType(chosen?.inode, namedType, content);

  // Which inode fits all of that?
  const believed = chosen && hasResized ? { ...chosen.inode, size: dataEnd } : chosen?.inode;
  const likely = likelyInode(believed, type, content, components);
  const backup =
    chosen?.origin === "primary" ? backupThatFits(volume, object, chosen.inode, likely) : undefined;
  const stored = backup ?? chosen;
  const inode = backup ? likelyInode(backup.inode, type, content, components) : likely;

  const isInline = type === FileType.symlink && inlineTarget(inode) !== undefined;
  const gone = whatIsGone(type, inode, stored);
  const data = new FileData(components, isInline ? 0n : inode.size);
  return {
    object,
    type,
    inode,
    stored,
    choice,
    layouts,
    data,
    rivals: diverged,
    doubtfulMembers: [...admitted],
    isWrapped,
    gone,
    ...measurement,
  };
}

/** Whether the file has shrunk since its backup inode was written, with no parity left over to confirm that. */
const seemsShrunk = ({ stored, type, data }: Diagnosis): boolean =>
  stored?.origin === "backup" &&
  type === FileType.file &&
  data.size > 0n &&
  data.size < stored.inode.size &&
  !data.components.hasSurplus;

/** Whether all of the data can be read, and more parity than that takes agrees with it. */
async function isConfirmedByParity(diagnosis: Diagnosis): Promise<boolean> {
  if (firstLossOf(diagnosis) !== undefined || !diagnosis.data.components.hasSurplus) return false;
  for await (const _ of findMismatches(diagnosis.data)) return false;
  return true;
}

/** `namedType` is what the directory entries say, where that is known. Nothing is written. */
export async function diagnose(
  volume: Volume,
  object: StoredObject,
  namedType: FileType = FileType.unknown,
): Promise<Diagnosis> {
  const current = await diagnoseWith(volume, object, namedType, []);
  if (!object.outdated) return current;
  const isComplete = firstLossOf(current) === undefined && current.holeInDoubt === undefined;
  if (isComplete && !seemsShrunk(current)) return current;

  // Stale members are a last resort, for what the current ones cannot give.
  const { placement } = current.data.components;
  const stale = placement.devices.filter((device) => object.outdated?.[device]);
  if (stale.length === 0) return current;
  const withStale = await diagnoseWith(volume, object, namedType, stale);
  // A truncated component makes a file look shrunk. The stale members then still agree with the current parity.
  if (isComplete) return (await isConfirmedByParity(withStale)) ? withStale : current;
  // Old bytes are better than none, but parity would make bytes out of them that the file never had.
  const hasChanged = stale.some((device) => hasChangedSince(volume, object, current.stored, device));
  const mayInventBytes = hasChanged && placement.geometry.parity > 0 && !withStale.data.components.hasSurplus;
  return mayInventBytes ? current : withStale;
}
