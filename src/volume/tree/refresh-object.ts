import { FileType } from "../../format/file-type.js";
import { objectIdOf, PAGE } from "../../format/ids.js";
import { encodeInode } from "../../format/inode.js";
import { ensureObject } from "../../osd/objects.js";
import type { Attribute, ObjectInfo } from "../../osd/osd.js";
import { EMPTY, isZero, sameBytes } from "../../util/bytes.js";
import { Components } from "../data/components.js";
import type { FileData } from "../data/file-data.js";
import { type OnWrite, unfinishedAttribute } from "../data/rebuild.js";
import { type DifferingPage, resyncComponent } from "../data/resync.js";
import { type Diagnosis, firstLossOf } from "../evidence/diagnose.js";
import { LAYOUT_KINDS, layoutSlot } from "../evidence/layout-copies.js";
import { mismatchesAt } from "../evidence/mismatches.js";
import { hasChangedSince } from "../evidence/outdated-copies.js";
import { bestReading, isDecided } from "../evidence/voting.js";
import { markObject } from "../members/marks.js";
import { isUnfinished, OBJECT_ATTRIBUTES, Slot } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { spareOn } from "./spare-inodes.js";

/** What the user should know of a file whose component was brought up to date. */
export interface RefreshDoubt {
  isLoss: boolean;
  reason: string;
}

/** The attributes at home that differ from the diagnosis. An inode that only this member has stays. */
function homeAttributes(
  diagnosis: Diagnosis,
  own: ObjectInfo | undefined,
  links: number | undefined,
): Attribute[] {
  const { stored, inode, type, layouts } = diagnosis;
  if (!stored) return [];
  const hasData = type === FileType.file || type === FileType.directory;
  const { size } = hasData && firstLossOf(diagnosis) === undefined ? inode : stored.inode;
  const inodeBytes =
    stored.origin === "home"
      ? stored.bytes
      : encodeInode({ ...stored.inode, size, links: links ?? stored.inode.links });
  const wanted = [
    [Slot.inode, inodeBytes],
    ...LAYOUT_KINDS.map((kind) => [layoutSlot(kind), layouts[kind]?.bytes] as const),
  ] as const;
  return wanted.flatMap(([slot, value]) =>
    sameBytes(own?.attributes[slot], value) ? [] : { ...OBJECT_ATTRIBUTES[slot], value: value ?? EMPTY },
  );
}

/** Where the current members disagree among themselves, the old one may cast the deciding vote. */
async function voteOn(
  data: FileData,
  device: number,
  { offset, stored }: DifferingPage,
): Promise<Buffer | "agreed" | undefined> {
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

async function refreshData(
  diagnosis: Diagnosis,
  target: Components,
  device: number,
  onWrite: OnWrite | undefined,
): Promise<RefreshDoubt | undefined> {
  const { data, object, stored: inode, type, assumedHole } = diagnosis;
  const { volume, oid } = target;
  const [had, member] = [target.lengths[device] ?? 0n, volume.nameOf(device)];
  const hasChanged = hasChangedSince(volume, object, inode, device);
  let [lostFrom, isOverwritten, isDisputed]: [bigint | undefined, boolean, boolean] = [
    undefined,
    false,
    false,
  ];
  const choose = async (page: DifferingPage) => {
    if (!page.rebuilt) lostFrom ??= page.offset;
    if (!page.rebuilt || page.offset >= had) return page.rebuilt;
    const vote = await voteOn(data, device, page);
    isDisputed ||= vote === undefined;
    isOverwritten ||= vote === "agreed" && !!page.stored && !isZero(page.stored);
    return Buffer.isBuffer(vote) ? vote : page.rebuilt;
  };
  const length = await resyncComponent(data, target, device, choose, onWrite);
  const isWhole = lostFrom === undefined && firstLossOf(diagnosis) === undefined;
  // What it had stays, since it may still be right. What it never had must not pass for a hole.
  const isUseless = !object.outdated?.[device];
  if (!isWhole && isUseless && (lostFrom !== undefined || data.geometry.parity === 0)) {
    await volume.osd(device).setAttributes(volume.pid, oid, [unfinishedAttribute(lostFrom ?? 0n)]);
  } else if (isWhole) {
    if (target.lengths[device] !== length) await target.truncateCopy(device, length);
    if (isUnfinished(object.outdated?.[device])) await markObject(volume.osd(device), volume.pid, oid);
  }
  if (!isWhole && (isUseless || hasChanged !== false)) {
    const reason = isUseless
      ? `the other members cannot give its part on ${member}`
      : `a part is only on ${member}, and may be from before its last change`;
    return { isLoss: true, reason };
  }
  if (isDisputed || assumedHole !== undefined)
    return { isLoss: true, reason: "the other members leave a doubt about its data, and nothing can tell" };
  const isInodeOld = inode?.origin !== "home";
  if (!isOverwritten || hasChanged || type !== FileType.file || (!isInodeOld && hasChanged !== false))
    return undefined;
  const reason = isInodeOld
    ? `it has changed, and no inode since then is left: the size is from its data, and the times are old`
    : `${member} had other bytes of it though its inode shows no change, and nothing can tell which were right`;
  return { isLoss: hasChanged === false, reason };
}

/**
 * Makes the object on `device`, which `volume` has as out of date, what `diagnosis` says without that member.
 * What only that member has stays.
 */
export async function refreshObject(
  volume: Volume,
  diagnosis: Diagnosis,
  device: number,
  {
    onWrite = undefined as OnWrite | undefined,
    attributes: further = [] as Attribute[],
    links = undefined as number | undefined,
  } = {},
): Promise<RefreshDoubt | undefined> {
  const { object, data } = diagnosis;
  const { placement } = data.components;
  const [osd, oid, own] = [volume.osd(device), objectIdOf(object.ino), object.outdated?.[device]];
  const [isHome, column] = [volume.placement(object.ino).home.includes(device), placement.columnOn(device)];
  const spare = await spareOn(volume, diagnosis, device);
  if (column < 0 && !isHome && spare.length === 0) return undefined;
  const attributes = [...further, ...(isHome ? homeAttributes(diagnosis, own, links) : spare)];
  if (!own) await osd.create(volume.pid, oid, attributes);
  if (own?.records) await ensureObject(osd, volume.pid, oid);
  if (own && attributes.length > 0) {
    await osd.setAttributes(volume.pid, oid, attributes);
    // Once the old data is gone, nothing shows that an old size is too large.
    if (isHome && diagnosis.stored?.origin !== "home") await osd.flush();
  }
  if (column < 0) return undefined;
  const lengths = volume.members.map((_, at) => (at === device ? (own?.length ?? 0n) : undefined));
  return refreshData(diagnosis, new Components(volume, object.ino, placement, lengths), device, onWrite);
}
