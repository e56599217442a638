import type { JournalEntry, JournalRecord } from "../../format/journal.js";
import { indexes, max } from "../../util/numbers.js";
import { inodeCopies } from "../evidence/inode-copies.js";
import { findNames } from "../evidence/names.js";
import type { Assembly } from "../members/assemble.js";
import { readCounters } from "../members/counters.js";
import { type InterruptedMount, isBeforeOrAfter } from "../members/interrupted-mount.js";
import { lookupObject, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { tornData } from "./torn-writes.js";

/** The inodes that the mount was removing, and the numbers that it may have used since the commit. */
export const uncommittedBy = ({ orphans, reserved }: JournalRecord): bigint[] => [
  ...orphans,
  ...indexes(Number(reserved.end - reserved.start)).map((index) => reserved.start + BigInt(index)),
];

const isAsRecorded = (volume: Volume, object: StoredObject, entry: JournalEntry): boolean =>
  inodeCopies(volume, object).some(({ bytes }) => isBeforeOrAfter(entry, bytes));

/**
 * Whether the commit can be finished for this inode. Writing a directory's chunks needs all its components. A
 * lost component of a file is left to the check.
 */
async function canRedo(volume: Volume, entry: JournalEntry): Promise<boolean> {
  const object = await lookupObject(volume, entry.ino);
  if (!object || !isAsRecorded(volume, object, entry)) return false;
  return entry.chunks.length === 0 || tornData(volume, object, entry.after, entry.before.size) !== undefined;
}

/**
 * Whether the devices are in a state that this commit, and the writes allowed after it, can have left. Otherwise
 * the mount has made later commits, or Linux has written since, and the record itself is stale.
 */
export async function isLastRecord(
  assembly: Assembly,
  mount: InterruptedMount,
  record: JournalRecord,
): Promise<boolean> {
  const { volume } = assembly;
  const { reserved, entries } = record;
  // Members that the owner has accepted may date from different moments.
  if (mount.mayHaveLaterCommits || assembly.owner.acceptsMembers) return false;

  // The counters are raised to `reserved.end` before any number is taken. Any other higher value is another writer's.
  const nextId = readCounters(assembly).reduce((highest, copy) => max(highest, copy.nextId), 0n);
  if (nextId > reserved.start && nextId !== reserved.end) return false;

  const removed = new Set(record.orphans);
  for (const entry of entries) if (!removed.has(entry.ino) && !(await canRedo(volume, entry))) return false;

  // What the commit removes may still have its name, if its inode shows that nobody has used it since.
  const toRemove = new Set(uncommittedBy(record));
  const entryOf = new Map(entries.map((entry) => [entry.ino, entry]));
  const stillNamed = await findNames(volume, toRemove, (directory) => toRemove.has(directory));
  for (const ino of stillNamed.keys()) {
    const entry = removed.has(ino) ? entryOf.get(ino) : undefined;
    const object = await lookupObject(volume, ino);
    // A backup inode that is left may be from before Linux last wrote to the file.
    const isHalfRemoved = !object || inodeCopies(volume, object).every(({ origin }) => origin !== "primary");
    if (!entry || !(isHalfRemoved || isAsRecorded(volume, object, entry))) return false;
  }
  return true;
}
