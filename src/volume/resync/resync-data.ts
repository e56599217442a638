import { decodedOrUndefined } from "../../format/errors.js";
import { FileType } from "../../format/file-type.js";
import { PAGE } from "../../format/ids.js";
import { decodeInode } from "../../format/inode.js";
import { isZero } from "../../util/bytes.js";
import { indexes, roundUp } from "../../util/numbers.js";
import type { Components } from "../data/components.js";
import type { FileData } from "../data/file-data.js";
import { findMismatches, mismatchesAt } from "../data/mismatches.js";
import { type OnWrite, unfinishedAttribute } from "../data/rebuild.js";
import { type Diagnosis, firstLossOf } from "../evidence/diagnosis.js";
import type { InodeCopy } from "../evidence/inode-copies.js";
import { hasChangedSince } from "../evidence/outdated-copies.js";
import { bestReading, isDecided } from "../evidence/voting.js";
import { markObject } from "../members/marks.js";
import { isUnfinished, Slot, type StoredObject } from "../members/objects.js";
import { type DifferingPage, resyncComponent } from "./resync-component.js";

/** What the user should know of a file whose component was brought up to date. */
export interface ResyncDoubt {
  isLoss: boolean;
  reason: string;
}

const IN_DOUBT: ResyncDoubt = {
  isLoss: true,
  reason: "the other members leave a doubt about its data, and nothing can tell",
};

/** Where a mount was writing when it stopped, parity may be torn, and must not outvote a mirror. */
const mayBeTorn = ({ components: { volume, ino }, geometry }: FileData): boolean =>
  geometry.parity > 0 && !!volume.interruptedMount?.wasWriting(ino);

/** For a component that has just been filled: a copy of a wrong page would be a second witness for it. */
export async function outvoteSources(
  data: FileData,
  target: Components,
  device: number,
): Promise<ResyncDoubt | undefined> {
  const { geometry, components } = data;
  if (!geometry.outlastsOneLoss || mayBeTorn(data)) return undefined;
  const column = components.placement.columnOn(device);
  let doubt: ResyncDoubt | undefined;
  for await (const mismatch of findMismatches(data)) {
    const slot = geometry.slotOf(column, mismatch.objectOffset / geometry.unit);
    const visible = mismatch.group === geometry.groupOf(column) ? mismatch.units[slot]?.visible : 0;
    if (!visible) continue;
    const verdict = bestReading(mismatch);
    if (!isDecided(verdict)) doubt = IN_DOUBT;
    else
      await target.writeCopy(
        device,
        mismatch.objectOffset,
        (verdict.units[slot] as Buffer).subarray(0, visible),
      );
  }
  return doubt;
}

/** Where the current members disagree among themselves, the old one may cast the deciding vote. */
async function voteOn(
  data: FileData,
  device: number,
  { offset, stored }: DifferingPage,
): Promise<Buffer | "agreed" | undefined> {
  if (mayBeTorn(data)) return "agreed";
  const { geometry, components } = data;
  const column = components.placement.columnOn(device);
  const [mismatch] = await mismatchesAt(data, geometry.groupOf(column), {
    start: offset,
    end: offset + PAGE,
  });
  if (!mismatch) return "agreed";
  const slot = geometry.slotOf(column, offset / geometry.unit);
  if (stored) mismatch.units[slot]?.copies.push({ device, bytes: stored });
  const verdict = bestReading(mismatch);
  return isDecided(verdict) ? verdict.units[slot] : undefined;
}

/** Whether a component that parity needs for this page ends before it, at a hole or at a cut. */
function restsOnAbsence({ components, geometry, size }: FileData, device: number, offset: bigint): boolean {
  const first = geometry.groupOf(components.placement.columnOn(device)) * geometry.width;
  const endsEarly = (column: number) =>
    (components.lengthOf(column) ?? Infinity) <= offset && offset < geometry.componentLength(column, size);
  return geometry.parity > 0 && indexes(geometry.width).some((own) => endsEarly(first + own));
}

/** Whether that member's inode has the size and mtime of the current one, as after a chmod or a rename. */
function hasSameMtime({ outdated }: StoredObject, stored: InodeCopy | undefined, device: number): boolean {
  const own = decodedOrUndefined(outdated?.[device]?.attributes[Slot.inode], decodeInode);
  return stored?.origin === "primary" && own?.mtime === stored.inode.mtime && own.size === stored.inode.size;
}

/** Overwrites what differs from the other members, and keeps what they cannot give. */
export async function resyncData(
  diagnosis: Diagnosis,
  target: Components,
  device: number,
  onWrite: OnWrite | undefined,
): Promise<ResyncDoubt | undefined> {
  const { data, object, stored: inode, type, holeInDoubt } = diagnosis;
  const { volume, oid } = target;
  const had = target.lengths[device] ?? 0n;
  const member = volume.nameOf(device);
  const hasChanged = hasChangedSince(volume, object, inode, device);
  let lostFrom: bigint | undefined;
  let isOverwritten = false;
  let isDisputed = false;
  const choose = async (page: DifferingPage) => {
    if (!page.rebuilt) lostFrom ??= page.offset;
    if (!page.rebuilt || (page.offset >= had && !data.geometry.outlastsOneLoss)) return page.rebuilt;
    const vote = await voteOn(data, device, page.offset < had ? page : { ...page, stored: undefined });
    const isWiped = page.offset < had && isZero(page.rebuilt);
    isDisputed ||= vote === undefined || (isWiped && restsOnAbsence(data, device, page.offset));
    isOverwritten ||= vote === "agreed" && !!page.stored && page.offset < had;
    return Buffer.isBuffer(vote) ? vote : page.rebuilt;
  };
  const length = await resyncComponent(data, target, device, choose, onWrite);
  const isWhole = lostFrom === undefined && firstLossOf(diagnosis) === undefined;
  // What it had stays, since it may still be right. What it never had must not pass for a hole.
  const isNew = !object.outdated?.[device];
  if (!isWhole && isNew && (lostFrom !== undefined || data.geometry.parity === 0)) {
    await volume.osd(device).setAttributes(volume.pid, oid, [unfinishedAttribute(lostFrom ?? 0n)]);
  } else if (isWhole) {
    isOverwritten ||= had > roundUp(length, PAGE) || (inode?.origin !== "primary" && had > length);
    if (target.lengths[device] !== length) await target.truncateCopy(device, length);
    if (isUnfinished(object.outdated?.[device])) await markObject(volume.osd(device), volume.pid, oid);
  }
  if (!isWhole && (isNew || hasChanged !== false)) {
    const reason = isNew
      ? `the other members cannot give its part on ${member}`
      : `a part is only on ${member}, and may be from before its last change`;
    return { isLoss: true, reason };
  }
  if (isDisputed || (holeInDoubt !== undefined && (isNew || isOverwritten || hasChanged !== false)))
    return IN_DOUBT;
  const wasWritten = hasChanged && !hasSameMtime(object, inode, device);
  if (!isOverwritten || wasWritten || type !== FileType.file) return undefined;
  const isInodeOld = inode?.origin !== "primary";
  const reason = isInodeOld
    ? `it has changed, and no inode since then is left: the size is from its data, and the times are old`
    : `${member} had other bytes of it though its inode shows no write, and nothing can tell which were right`;
  return { isLoss: !isInodeOld, reason };
}
