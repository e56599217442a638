import type { AttributeId, ObjectInfo, ScanOptions } from "../osd.js";
import type { Database } from "./database/database.js";
import { batchReader, type Rows } from "./database/row-batch.js";
import type { FileLayout, FileState } from "./file-layout.js";
import { FileCursor } from "./list-files.js";
import { toStoredId } from "./schema.js";

/** Stored IDs are signed, so in unsigned order the negative ones come last. */
const ID_RANGES = [
  { lowest: 1n, highest: 2n ** 63n - 1n },
  { lowest: -(2n ** 63n), highest: -1n },
] as const;

function* readRows(database: Database, pid: bigint, wanted: readonly AttributeId[]): Generator<Rows> {
  const readBatch = batchReader(pid, wanted);
  for (const { lowest, highest } of ID_RANGES) {
    for (let first: bigint = lowest; first <= highest; ) {
      const rows = database.read((tables) => readBatch(tables, first, highest));
      yield rows;
      first = toStoredId(rows.last) + 1n;
    }
  }
}

export function objectInfo(
  id: bigint,
  attributes: ObjectInfo["attributes"],
  row: boolean,
  state: FileState,
): ObjectInfo {
  if (typeof state !== "bigint") return { id, length: 0n, attributes, records: { row, file: state } };
  return row
    ? { id, length: state, attributes }
    : { id, length: state, attributes, records: { row, file: true } };
}

/** Joins rows and data files. An object counts if either knows it. */
function join({ objects, last }: Rows, files: FileCursor | undefined, attributeCount: number): ObjectInfo[] {
  const batch: ObjectInfo[] = [];
  const addFilesBefore = (end: bigint) => {
    if (!files) return;
    for (let id = files.idBefore(end); id !== undefined; id = files.idBefore(end))
      batch.push(objectInfo(id, Array.from({ length: attributeCount }), false, files.take(id)));
  };
  for (const { id, attributes, hasRow } of objects) {
    if (id > last) break;
    addFilesBefore(id);
    batch.push(objectInfo(id, attributes, hasRow, files ? files.take(id) : 0n));
  }
  addFilesBefore(last + 1n);
  return batch;
}

export async function* scanStore(
  database: Database,
  layout: FileLayout,
  pid: bigint,
  wanted: readonly AttributeId[],
  { lengths = true, onCount }: ScanOptions,
): AsyncGenerator<ObjectInfo[]> {
  const files = lengths ? await FileCursor.open(layout, pid) : undefined;
  if (files) onCount?.(files.count);
  // A collection has a row and no data file, like an object that has lost its file.
  const isCollection = ({ id, records }: ObjectInfo) =>
    records?.file === false && database.read((tables) => tables.isCollection(pid, id));
  try {
    for (const rows of readRows(database, pid, wanted)) {
      await files?.reach(rows.last);
      const batch = join(rows, files, wanted.length).filter((object) => !isCollection(object));
      if (batch.length > 0) yield batch;
    }
  } finally {
    await files?.close();
  }
}
