import {
  BACKUP_INODE_ATTRIBUTE,
  DIRECTORY_LAYOUT_ATTRIBUTE,
  FILE_LAYOUT_ATTRIBUTE,
  INODE_ATTRIBUTE,
  inodeNumberOf,
  objectIdOf,
  TABLE_OID,
  UNFINISHED_OBJECT_ATTRIBUTE,
} from "../../format/ids.js";
import { isOsdError } from "../../osd/errors.js";
import type { AttributeId, ObjectInfo, ScanOptions } from "../../osd/osd.js";
import { settleAll } from "../../util/concurrency.js";
import { min } from "../../util/numbers.js";
import { markOf } from "./marks.js";
import type { Volume } from "./volume.js";

export const OBJECT_ATTRIBUTES = [
  INODE_ATTRIBUTE,
  FILE_LAYOUT_ATTRIBUTE,
  DIRECTORY_LAYOUT_ATTRIBUTE,
  UNFINISHED_OBJECT_ATTRIBUTE,
  BACKUP_INODE_ATTRIBUTE,
] as const;

/** Indexes into a component's `attributes`. */
export const Slot = { inode: 0, fileLayout: 1, directoryLayout: 2, unfinished: 3, backup: 4 } as const;

/** All that the devices hold under one inode number, apart from the data. */
export interface StoredObject {
  ino: bigint;
  /** By device, on the current members. */
  components: (ObjectInfo | undefined)[];
  /** By device, on the stale members, if the volume has any. */
  outdated?: (ObjectInfo | undefined)[];
}

/** The mark of a component that is whole only before `offset`. Any other mark means that nothing of it is. */
export function unfinishedFrom(offset: bigint): Buffer {
  if (offset === 0n) return Buffer.of(1);
  const mark = Buffer.alloc(8);
  mark.writeBigUInt64LE(offset);
  return mark;
}

export const isUnfinished = (component: ObjectInfo | undefined): boolean =>
  markOf(component?.attributes[Slot.unfinished]) !== undefined;

/** How many of the component's bytes are the file's; undefined if it is no valid copy at all. */
export function usableLength(component: ObjectInfo | undefined): bigint | undefined {
  if (!component) return undefined;
  const { records, length, attributes } = component;
  if (records) {
    // An empty file without a row in the store's database is left from an interrupted creation.
    const isHalfCreated = length === 0n && !attributes[Slot.inode];
    if (records.file !== true || isHalfCreated) return undefined;
  }
  const mark = markOf(attributes[Slot.unfinished]);
  if (!mark) return length;
  return mark.length === 8 ? min(length, mark.readBigUInt64LE()) : undefined;
}

/** Sorts what the devices hold by the state of their member. */
function objectOf(volume: Volume, ino: bigint, found: (ObjectInfo | undefined)[]): StoredObject {
  if (volume.outdated.size === 0) return { ino, components: found };
  const ofState = (isStale: boolean) =>
    found.map((component, device) => (volume.outdated.has(device) === isStale ? component : undefined));
  return { ino, components: ofState(false), outdated: ofState(true) };
}

/** Whether only stale members have the object, and a current one would have it too if it had not been removed. */
export function isLeftover(volume: Volume, { ino, components, outdated }: StoredObject): boolean {
  return (
    outdated !== undefined &&
    !components.some(Boolean) &&
    volume.placement(ino).devices.some((device) => volume.members[device])
  );
}

function asUnreadable({ rescue }: Volume, id: bigint, error: unknown): ObjectInfo {
  if (!rescue || !isOsdError(error, "medium")) throw error;
  return { id, length: 0n, attributes: [], records: { row: true, file: "unreadable" } };
}

/** Undefined if no device has it. */
export async function lookupObject(volume: Volume, ino: bigint): Promise<StoredObject | undefined> {
  const oid = objectIdOf(ino);
  if (oid <= TABLE_OID || oid >> 64n) return undefined;
  const onFailure = (error: unknown) =>
    volume.dropFailedMember(error) ? undefined : asUnreadable(volume, oid, error);
  const found = await settleAll(
    volume.reachable.map((osd) => osd?.stat(volume.pid, oid, OBJECT_ATTRIBUTES).catch(onFailure)),
  );
  return found.some(Boolean) ? objectOf(volume, ino, found) : undefined;
}

/** One device's scan. It asks for the next batch while this one is in use. */
class Cursor {
  batch: ObjectInfo[] = [];
  at = 0;
  ended: boolean;
  #next: Promise<IteratorResult<ObjectInfo[]>> | undefined;

  constructor(private readonly batches: AsyncIterator<ObjectInfo[]> | undefined) {
    this.ended = !batches;
  }

  async refill(volume: Volume): Promise<void> {
    try {
      await this.#refill();
    } catch (error) {
      if (!volume.dropFailedMember(error)) throw error;
      this.ended = true;
    }
  }

  async #refill(): Promise<void> {
    while (this.batches && !this.ended && this.at >= this.batch.length) {
      const result = await (this.#next ?? this.batches.next());
      this.batch = result.done ? [] : result.value;
      this.at = 0;
      this.ended = result.done ?? false;
      this.#next = this.ended ? undefined : this.batches.next();
      this.#next?.catch(() => {});
    }
  }

  async close(): Promise<void> {
    await this.batches?.return?.();
  }
}

/** Joins what the cursors have, until one of them needs more. */
function joinBatches(volume: Volume, cursors: readonly Cursor[]): StoredObject[] {
  const objects: StoredObject[] = [];
  for (;;) {
    let id: bigint | undefined;
    for (const cursor of cursors) {
      const next = cursor.batch[cursor.at]?.id;
      if (next === undefined && !cursor.ended) return objects;
      if (next !== undefined && (id === undefined || next < id)) id = next;
    }
    if (id === undefined) return objects;
    const components = cursors.map((cursor) =>
      cursor.batch[cursor.at]?.id === id ? cursor.batch[cursor.at++] : undefined,
    );
    if (id > TABLE_OID) objects.push(objectOf(volume, inodeNumberOf(id), components));
  }
}

export interface ObjectScanOptions extends ScanOptions {
  /** A leading part of `OBJECT_ATTRIBUTES`. */
  wanted?: readonly AttributeId[];
  /** Also give the objects that only stale members still have: see `isLeftover`. */
  leftovers?: boolean;
}

/** Every object but the FSCB and the table, in batches, by ascending inode number. */
export async function* scanObjects(
  volume: Volume,
  { wanted = OBJECT_ATTRIBUTES, leftovers = false, ...options }: ObjectScanOptions = {},
): AsyncGenerator<StoredObject[]> {
  const onFailure = (id: bigint, error: unknown) => asUnreadable(volume, id, error);
  const cursors = volume.reachable.map(
    (osd) => new Cursor(osd?.scan(volume.pid, wanted, { ...options, onFailure })[Symbol.asyncIterator]()),
  );
  try {
    while (cursors.some(({ ended }) => !ended)) {
      await settleAll(cursors.map((cursor) => cursor.refill(volume)));
      const objects = joinBatches(volume, cursors);
      yield leftovers || volume.outdated.size === 0
        ? objects
        : objects.filter((object) => !isLeftover(volume, object));
    }
  } finally {
    await Promise.allSettled(cursors.map((cursor) => cursor.close()));
  }
}
