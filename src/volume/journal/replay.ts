import { FileType, typeOfMode } from "../../format/file-type.js";
import { FIRST_INO } from "../../format/ids.js";
import { encodeInode } from "../../format/inode.js";
import type { JournalEntry, JournalRecord } from "../../format/journal.js";
import { dropClaim } from "../../osd/claims.js";
import { interceptChanges } from "../../osd/intercept.js";
import { forEachConcurrently } from "../../util/concurrency.js";
import { indexes, max } from "../../util/numbers.js";
import type { FileData } from "../data/file-data.js";
import { fitComponents } from "../data/resize.js";
import { writeData } from "../data/write-data.js";
import { inodeCopies } from "../evidence/inode-copies.js";
import type { Assembly } from "../members/assemble.js";
import { readCounters } from "../members/counters.js";
import { advanceEventCount } from "../members/event-count.js";
import { markPartition } from "../members/marks.js";
import { lookupObject } from "../members/objects.js";
import { Volume } from "../members/volume.js";
import { writeCounters } from "../members/write-counters.js";
import { removeObject, writeInode } from "../tree/node.js";
import { resync, tornData } from "./resync.js";
import { JournalSlots } from "./slots.js";

/** Whether a mount is writing to the volume, or was stopped while it was. */
export const isMarkedMounted = ({ members }: Pick<Assembly, "members">): boolean =>
  members.some((probe) => probe?.unfinished === "mount");

export const idleRecord = (sequence: bigint): JournalRecord => ({
  sequence,
  reserved: { start: FIRST_INO, end: FIRST_INO },
  names: 0n,
  doomed: [],
  entries: [],
});

export async function writeChunks(data: FileData, chunks: JournalEntry["chunks"]): Promise<void> {
  for (const { offset, bytes } of chunks) await writeData(data, offset, bytes);
}

/** The journal has their numbers, so the order of the steps does not matter, and they need no flushes. */
export async function removeObjects(volume: Volume, numbers: Iterable<bigint>): Promise<void> {
  const members = volume.members.map(
    (osd) => osd && { ...interceptChanges(osd, (_, apply) => apply()), flush: async () => {} },
  );
  const unordered = new Volume({ ...volume, members });
  await forEachConcurrently(numbers, async (ino) => {
    const object = await lookupObject(volume, ino);
    if (object) await removeObject(unordered, object);
  });
}

/** False if the inode is not as the mount can have left it. It is then damaged, or has been changed since. */
async function replayEntry(volume: Volume, entry: JournalEntry): Promise<boolean> {
  const { ino, before, after, busy, chunks } = entry;
  const object = await lookupObject(volume, ino);
  const known = [before, after].map(encodeInode);
  const copies = object ? inodeCopies(volume, object) : [];
  if (!object || !copies.some(({ bytes }) => known.some((one) => one.equals(bytes)))) return false;
  if (volume.placement(ino).home.some((device) => !object.components[device])) return false;
  if (busy.length + chunks.length > 0) {
    const isDirectory = typeOfMode(after.mode) === FileType.directory;
    const data = tornData(volume, object, after, isDirectory ? before.size : after.size);
    // The inode of a file describes what was flushed before it, and the check needs its size.
    if (!data && !isDirectory) await writeInode(volume, ino, after);
    if (!data) return false;
    await writeChunks(data, chunks);
    await fitComponents(data);
    for (const range of busy) await resync(data, range);
  }
  await writeInode(volume, ino, after);
  return true;
}

async function replay(
  assembly: Assembly,
  { reserved, names, doomed, entries }: JournalRecord,
): Promise<void> {
  const { volume } = assembly;
  const nextId = readCounters(assembly).reduce((highest, copy) => max(highest, copy.nextId), 0n);
  // The counters reach the end before any of the numbers is taken. Any other value is the work of someone else.
  let isAsLeft = nextId === reserved.start || nextId === reserved.end;
  for (const entry of entries) if (!(await replayEntry(volume, entry))) isAsLeft = false;
  // Otherwise some of these may have a name after all. The check keeps those that have none.
  if (!isAsLeft) return;
  const unnamed = indexes(Number(reserved.end - reserved.start)).map(
    (index) => reserved.start + BigInt(index),
  );
  await removeObjects(volume, [...doomed, ...unnamed]);
  await writeCounters(volume, { nextId: reserved.end, numFiles: names });
}

/** After the last change of a mount. `sequence` is that of the record that says so. */
export async function clearMountMarks(volume: Volume, slots: JournalSlots, sequence: bigint): Promise<void> {
  await volume.flush();
  await slots.write(idleRecord(sequence));
  await advanceEventCount(volume);
  for (const osd of volume.members) if (osd) await markPartition(osd, volume.pid);
  await slots.clear();
}

/**
 * Brings a volume whose mount was stopped to the state of its last commit. It touches only what the journal
 * names, and can itself be cut and run again.
 */
export async function recoverFromMount(assembly: Assembly): Promise<void> {
  const { volume } = assembly;
  const slots = await JournalSlots.read(volume);
  const record = slots.newest ?? idleRecord(0n);
  const isOldCopy = (device: number) =>
    assembly.members[device]?.unfinished === "mount" &&
    (slots.found[device] ?? record).sequence + 1n < record.sequence;
  if (volume.members.some((_, device) => isOldCopy(device))) {
    // No cut leaves a member two commits behind. Its count now shows that it is stale, which is mended first.
    const members = volume.members.map((osd, device) => (isOldCopy(device) ? undefined : osd));
    return advanceEventCount(new Volume({ ...volume, members }));
  }
  const { reserved, doomed, entries } = record;
  const isIdle = reserved.start === reserved.end && doomed.length + entries.length === 0;
  if (!isIdle) {
    await slots.write(record);
    await replay(assembly, record);
  }
  for (const osd of volume.members) if (osd) await dropClaim(osd, volume.pid);
  await clearMountMarks(volume, slots, record.sequence + (isIdle ? 0n : 1n));
}
