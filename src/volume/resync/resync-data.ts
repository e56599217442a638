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

/**
 * Where the sources of a component that has just been filled disagree, writes the page that wins the vote. A copy
 * of a wrong page would otherwise count as a second vote for it.
 */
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
    if (isDecided(verdict)) {
      const page = (verdict.units[slot] as Buffer).subarray(0, visible);
      await target.writeCopy(device, mismatch.objectOffset, page);
    } else {
      doubt = IN_DOUBT;
    }
  }
  return doubt;
}

/**
 * Where the current members disagree on a page, the stale one may cast the deciding vote. Gives the winning bytes,
 * "agreed" if there is nothing to vote on, or undefined if nothing can tell.
 */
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

/** Whether a component that parity needs for this page ends before it, at a hole or at a truncation. */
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

/** What comparing a component with the other members has shown. */
interface PageFindings {
  /** The length that the component should have. */
  length: bigint;
  /** The first page that the other members cannot give. */
  lostFrom: bigint | undefined;
  /** Stored bytes were replaced by others, on which the current members agree. */
  isOverwritten: boolean;
  /** A page was written of which nothing can tell whether it is right. */
  isDisputed: boolean;
}

async function resyncPages(
  data: FileData,
  target: Components,
  device: number,
  onWrite: OnWrite | undefined,
): Promise<PageFindings> {
  const oldLength = target.lengths[device] ?? 0n;
  let lostFrom: bigint | undefined;
  let isOverwritten = false;
  let isDisputed = false;
  const choose = async (page: DifferingPage) => {
    const { offset, stored, rebuilt } = page;
    if (!rebuilt) {
      lostFrom ??= offset;
      return undefined;
    }
    const wasStored = offset < oldLength;
    if (!wasStored && !data.geometry.outlastsOneLoss) return rebuilt;

    const vote = await voteOn(data, device, wasStored ? page : { ...page, stored: undefined });
    const isWiped = wasStored && isZero(rebuilt);
    isDisputed ||= vote === undefined || (isWiped && restsOnAbsence(data, device, offset));
    isOverwritten ||= vote === "agreed" && !!stored && wasStored;
    return Buffer.isBuffer(vote) ? vote : rebuilt;
  };
  const length = await resyncComponent(data, target, device, choose, onWrite);
  return { length, lostFrom, isOverwritten, isDisputed };
}

/** For a file whose stored bytes were replaced, though no inode shows a write to it. */
function doubtOfUnexplainedChange(inode: InodeCopy | undefined, member: string): ResyncDoubt {
  if (inode?.origin === "primary") {
    const reason = `${member} had other bytes of it though its inode shows no write, and nothing can tell which were right`;
    return { isLoss: true, reason };
  }
  const reason =
    "it has changed, and no inode since then is left: the size is from its data, and the times are old";
  return { isLoss: false, reason };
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
  const oldLength = target.lengths[device] ?? 0n;
  const member = volume.nameOf(device);
  const isNewComponent = !object.outdated?.[device];
  const hasChanged = hasChangedSince(volume, object, inode, device);
  const mayHaveChanged = hasChanged !== false;

  const findings = await resyncPages(data, target, device, onWrite);
  const { length, lostFrom, isDisputed } = findings;
  let { isOverwritten } = findings;
  const isWhole = lostFrom === undefined && firstLossOf(diagnosis) === undefined;
  if (isWhole) {
    const dropsTail =
      oldLength > roundUp(length, PAGE) || (inode?.origin !== "primary" && oldLength > length);
    isOverwritten ||= dropsTail;
    if (target.lengths[device] !== length) await target.truncateCopy(device, length);
    if (isUnfinished(object.outdated?.[device])) await markObject(volume.osd(device), volume.pid, oid);
  } else if (isNewComponent) {
    // What could not be filled in must not pass for a hole.
    if (lostFrom !== undefined || data.geometry.parity === 0)
      await volume.osd(device).setAttributes(volume.pid, oid, [unfinishedAttribute(lostFrom ?? 0n)]);
    return { isLoss: true, reason: `the other members cannot give its part on ${member}` };
  } else if (mayHaveChanged) {
    // The member's own bytes stay, since they may still be right.
    return { isLoss: true, reason: `a part is only on ${member}, and may be from before its last change` };
  }

  const mayHaveOtherBytes = isNewComponent || isOverwritten || mayHaveChanged;
  if (isDisputed || (holeInDoubt !== undefined && mayHaveOtherBytes)) return IN_DOUBT;
  const inodeShowsWrite = hasChanged && !hasSameMtime(object, inode, device);
  if (!isOverwritten || inodeShowsWrite || type !== FileType.file) return undefined;
  return doubtOfUnexplainedChange(inode, member);
}
