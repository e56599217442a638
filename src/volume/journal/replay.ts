import { FileType, typeOfMode } from "../../format/file-type.js";
import type { Inode } from "../../format/inode.js";
import type { JournalEntry } from "../../format/journal.js";
import { dropClaim } from "../../osd/claims.js";
import { sameBytes } from "../../util/bytes.js";
import { max } from "../../util/numbers.js";
import { createLostComponents } from "../data/rebuild.js";
import { fitComponents, overlongComponents } from "../data/resize.js";
import { storedEnd } from "../evidence/data-end.js";
import { diagnose } from "../evidence/diagnose.js";
import { inodeCopies, isValidCopy } from "../evidence/inode-copies.js";
import { MemberSigns } from "../evidence/member-signs.js";
import type { Assembly } from "../members/assemble.js";
import { forEachObject } from "../members/each-object.js";
import { type InterruptedMount, isBeforeOrAfter } from "../members/interrupted-mount.js";
import { JournalSlots } from "../members/journal-slots.js";
import { markObject } from "../members/marks.js";
import { isUnfinished, lookupObject, type StoredObject, unfinishedFrom } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { writeCounters } from "../members/write-counters.js";
import { writeInode } from "../tree/write-node.js";
import { isLastRecord, uncommittedBy } from "./last-record.js";
import { clearMountMarks, idleRecord, removeObjects, writeChunks } from "./steps.js";
import { resync, tornData } from "./torn-writes.js";

export interface RecoveryEvents {
  /** Called before mirrors or parity that differ are overwritten. */
  beforeOverwrite(): Promise<unknown>;
  /** For a file that was being written, and of which parity will have to give a part. */
  onWriteHole(ino: bigint): void;
}

/** Brings the inode to the state of the commit, and drops what was appended after it. */
async function redo(volume: Volume, entry: JournalEntry, events: RecoveryEvents): Promise<void> {
  const { ino, before, after, busy, chunks } = entry;
  const object = (await lookupObject(volume, ino)) as StoredObject;
  if (busy.length + chunks.length > 0) {
    const data = tornData(volume, object, after, chunks.length > 0 ? before.size : after.size);
    if (data) {
      await writeChunks(data, chunks);
      await fitComponents(data);
      for (const range of busy) await resync(data, range, events.beforeOverwrite);
    } else if (volume.geometry.parity > 0) {
      events.onWriteHole(ino);
    }
  }
  await writeInodeWhereKept(volume, object, after);
}

/** The commit may have reached only some mirrors of the inode, which would make their members look diverged. */
async function finishTornInode(volume: Volume, entry: JournalEntry): Promise<void> {
  const object = await lookupObject(volume, entry.ino);
  if (!object) return;
  const copies = inodeCopies(volume, object).map(({ bytes }) => bytes);
  const differ = copies.some((bytes) => !sameBytes(bytes, copies[0]));
  if (differ && copies.every((bytes) => isBeforeOrAfter(entry, bytes)))
    await writeInodeWhereKept(volume, object, entry.after);
}

/** For a record that may not be the last: a file keeps all its data, and its mirrors and parity are made to fit. */
async function resyncKeepingData(volume: Volume, entry: JournalEntry, events: RecoveryEvents): Promise<void> {
  const object = entry.busy.length > 0 ? await lookupObject(volume, entry.ino) : undefined;
  const stored = object && inodeCopies(volume, object).find(isValidCopy);
  if (!object || stored?.origin !== "primary") return;
  const { inode } = stored;
  const fullSize = volume.interruptedMount?.fullSizeOf(entry.ino, inode) ?? 0n;
  const recorded = tornData(volume, object, inode, fullSize);
  if (!recorded) return;
  // What a half-rebuilt component lacks would be filled with zeros, which would then count as data.
  if (recorded.components.placement.devices.some((device) => isUnfinished(object.components[device]))) return;
  const data = recorded.resized(max(inode.size, await storedEnd(recorded.components, inode.size)));
  // Past that size the data has only zeros. But parity may be all that is left of a later write.
  if (overlongComponents(data).length > 0) await events.beforeOverwrite();
  await fitComponents(data);
  for (const range of entry.busy) await resync(data, range, events.beforeOverwrite);
  await writeInodeWhereKept(volume, object, { ...inode, size: data.size });
}

/**
 * An object that the mount was creating or removing may be on only some members, which would make members look
 * stale. So it gets components on the others, marked as lost.
 */
async function keepHalfMade(volume: Volume, numbers: readonly bigint[]): Promise<void> {
  const signs = new MemberSigns(volume);
  for (const ino of numbers) {
    const object = await lookupObject(volume, ino);
    if (object) signs.see(object);
  }
  for (const { ino, others } of signs.partial) await createLostComponents(volume, ino, others);
}

/** Writes the inode only if all its primary copies exist. Otherwise the check restores it, along with the data. */
async function writeInodeWhereKept(
  volume: Volume,
  { ino, components }: StoredObject,
  inode: Inode,
): Promise<void> {
  const isThere = (device: number) => components[device] && components[device].records?.row !== false;
  if (volume.placement(ino).primary.every(isThere)) await writeInode(volume, ino, inode);
}

/** Only the journal shows that these components were longer, so they are marked before it goes. */
async function markShortComponents(
  volume: Volume,
  mount: InterruptedMount,
  object: StoredObject,
): Promise<void> {
  const inode = inodeCopies(volume, object).find(isValidCopy)?.inode;
  if (!inode || typeOfMode(inode.mode) !== FileType.file) return;
  const fullSize = mount.fullSizeOf(object.ino, inode);
  if (fullSize === 0n) return;
  const { placement } = (await diagnose(volume, object)).data.components;
  for (const device of placement.devices) {
    const component = object.components[device];
    const needed = placement.geometry.componentLength(placement.columnOn(device), fullSize);
    if (component && !component.records && !isUnfinished(component) && component.length < needed)
      await markObject(volume.osd(device), volume.pid, component.id, unfinishedFrom(component.length));
  }
}

/**
 * Brings a volume whose mount was interrupted to the state of its last commit. Where the journal's record may not
 * be the last, nothing is removed or dropped. It can itself be interrupted and run again.
 */
export async function recoverFromMount(assembly: Assembly, events: RecoveryEvents): Promise<void> {
  const { volume } = assembly;
  const mount = volume.interruptedMount as InterruptedMount;
  const slots = await JournalSlots.read(volume);
  const record = mount.record ?? idleRecord(slots.lastSequence);
  const { reserved, orphans, entries, names } = record;
  const isLast = await isLastRecord(assembly, mount, record);
  // Every member gets the record first, so that none of them is left two behind.
  await slots.write(record);
  if (isLast) {
    const removed = new Set(orphans);
    for (const entry of entries) if (!removed.has(entry.ino)) await redo(volume, entry, events);
    await removeObjects(volume, uncommittedBy(record));
    // An idle record has no count of names.
    if (reserved.start < reserved.end || entries.length > 0)
      await writeCounters(volume, { nextId: reserved.end, numFiles: names });
  } else {
    for (const entry of entries) {
      await resyncKeepingData(volume, entry, events);
      await finishTornInode(volume, entry);
    }
    await keepHalfMade(volume, uncommittedBy(record));
  }
  await forEachObject(volume, (object) => markShortComponents(volume, mount, object));
  if (mount.lastStamped !== undefined) {
    // A stamp that lagged by one would lag by two behind the next record. It vouches for the data, so that goes first.
    await volume.flush();
    await slots.stamp({ ...record, sequence: mount.lastStamped });
  }
  for (const osd of volume.currentOsds) await dropClaim(osd, volume.pid);
  await clearMountMarks(volume, slots, idleRecord(record.sequence + 1n, reserved.end));
}
