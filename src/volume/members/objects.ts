import {
  DIRECTORY_LAYOUT_ATTRIBUTE,
  FILE_LAYOUT_ATTRIBUTE,
  INODE_ATTRIBUTE,
  inodeNumberOf,
  objectIdOf,
  TABLE_OID,
  UNFINISHED_OBJECT_ATTRIBUTE,
} from "../../format/ids.js";
import { isOsdError } from "../../osd/errors.js";
import type { ObjectInfo, ScanOptions } from "../../osd/osd.js";
import { settleAll } from "../../util/concurrency.js";
import { markOf } from "./marks.js";
import type { Volume } from "./volume.js";

export const OBJECT_ATTRIBUTES = [
  INODE_ATTRIBUTE,
  FILE_LAYOUT_ATTRIBUTE,
  DIRECTORY_LAYOUT_ATTRIBUTE,
  UNFINISHED_OBJECT_ATTRIBUTE,
] as const;

/** Indexes into a component's `attributes`. */
export const Slot = { inode: 0, fileLayout: 1, directoryLayout: 2, unfinished: 3 } as const;

/** All that the devices hold under one inode number, apart from the data. */
export interface StoredObject {
  ino: bigint;
  /** By device. */
  components: (ObjectInfo | undefined)[];
}

/** Whether the component's bytes can be taken for the file's. An empty file without a row is a cut creation. */
export function isUsable(component: ObjectInfo | undefined): boolean {
  if (!component || markOf(component.attributes[Slot.unfinished])) return false;
  const { records, length } = component;
  return (
    !records || (records.file === true && (length > 0n || component.attributes[Slot.inode] !== undefined))
  );
}

/** Undefined if no device has it. */
export async function lookupObject(volume: Volume, ino: bigint): Promise<StoredObject | undefined> {
  const oid = objectIdOf(ino);
  if (oid <= TABLE_OID || oid >> 64n) return undefined;
  const asLost = (error: unknown) => {
    if (volume.rescue && isOsdError(error, "medium")) return undefined;
    throw error;
  };
  const components = await settleAll(
    volume.members.map((osd) => osd?.stat(volume.pid, oid, OBJECT_ATTRIBUTES).catch(asLost)),
  );
  return components.some(Boolean) ? { ino, components } : undefined;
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

  async refill(): Promise<void> {
    while (this.batches && !this.ended && this.at >= this.batch.length) {
      const result = await (this.#next ?? this.batches.next());
      [this.batch, this.at, this.ended] = result.done ? [[], 0, true] : [result.value, 0, false];
      this.#next = this.ended ? undefined : this.batches.next();
      this.#next?.catch(() => {});
    }
  }

  async close(): Promise<void> {
    await this.batches?.return?.();
  }
}

/** Joins what the cursors have, until one of them needs more. */
function joinBatches(cursors: readonly Cursor[]): StoredObject[] {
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
    if (id > TABLE_OID) objects.push({ ino: inodeNumberOf(id), components });
  }
}

/** Every object but the FSCB and the table, in batches, by ascending inode number. */
export async function* scanObjects(volume: Volume, options?: ScanOptions): AsyncGenerator<StoredObject[]> {
  const cursors = volume.members.map(
    (osd) => new Cursor(osd?.scan(volume.pid, OBJECT_ATTRIBUTES, options)[Symbol.asyncIterator]()),
  );
  try {
    while (cursors.some(({ ended }) => !ended)) {
      await settleAll(cursors.map((cursor) => cursor.refill()));
      yield joinBatches(cursors);
    }
  } finally {
    await Promise.allSettled(cursors.map((cursor) => cursor.close()));
  }
}
