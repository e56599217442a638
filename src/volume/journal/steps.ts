import { FIRST_INO } from "../../format/ids.js";
import type { JournalEntry, JournalRecord } from "../../format/journal.js";
import { interceptChanges } from "../../osd/intercept.js";
import { forEachConcurrently } from "../../util/concurrency.js";
import { max } from "../../util/numbers.js";
import type { FileData } from "../data/file-data.js";
import { writeData } from "../data/write-data.js";
import { advanceGeneration } from "../members/generations.js";
import type { JournalSlots } from "../members/journal-slots.js";
import { markPartition } from "../members/marks.js";
import { lookupObject } from "../members/objects.js";
import { Volume } from "../members/volume.js";
import { removeObject } from "../tree/write-node.js";

/** A record with nothing to finish and nothing to clear away. */
export const idleRecord = (sequence: bigint, nextIno = FIRST_INO): JournalRecord => ({
  sequence,
  reserved: { start: max(nextIno, FIRST_INO), end: max(nextIno, FIRST_INO) },
  names: 0n,
  orphans: [],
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
  const unordered = new Volume({ ...volume, members, onMemberFailed: undefined });
  await forEachConcurrently(numbers, async (ino) => {
    const object = await lookupObject(volume, ino);
    if (object) await removeObject(unordered, object);
  });
}

/** After the last change of a mount, or of its recovery. `idle` is the record that says so. */
export async function clearMountMarks(
  volume: Volume,
  slots: JournalSlots,
  idle: JournalRecord,
): Promise<void> {
  await volume.flush();
  await slots.write(idle);
  await advanceGeneration(volume);
  await slots.removeStamps();
  for (const osd of volume.currentOsds) await markPartition(osd, volume.pid);
  await slots.clear();
}
