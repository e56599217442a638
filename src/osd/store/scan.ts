import { EMPTY } from "../../util/bytes.js";
import type { AttributeId, ObjectInfo, ScanOptions } from "../osd.js";
import type { Database } from "./database/database.js";
import { type Tables, VALUE } from "./database/tables.js";
import { DatabaseDamage } from "./database/verify.js";
import type { FileLayout, FileState } from "./file-layout.js";
import { FileCursor } from "./list-files.js";
import { fromStoredId, toStoredId, toStoredNumber } from "./schema.js";

/** Small enough to be garbage before the collector has to move it. */
const BATCH = 256;
/** Stored IDs are signed, so in unsigned order the negative ones come last. */
const ID_RANGES = [
  [1n, 2n ** 63n - 1n],
  [-(2n ** 63n), -1n],
] as const;
const IN_RANGE = "pid = ? AND oid BETWEEN ? AND ? AND typeof(oid) = 'integer'";

interface Rows {
  /** No ID of this batch is higher, and none of a later one as low. */
  last: bigint;
  objects: bigint[];
  /** One element in each for every attribute; the slot is -1 for one that is not wanted. */
  owners: bigint[];
  slots: number[];
  lengths: number[];
  values: Buffer;
}

/** Reading a list as JSON is quickest, and exact for all IDs but huge ones. */
function idsIn(list: string | null): bigint[] {
  const numbers: number[] = JSON.parse(`[${list ?? ""}]`);
  const ids = numbers.every((id) => id >= 0 && id <= Number.MAX_SAFE_INTEGER)
    ? numbers.map((id) => BigInt(id))
    : (list as string).split(",").map((id) => fromStoredId(BigInt(id)));
  // SQLite takes the order of an index on trust.
  for (let at = 1; at < ids.length; at++)
    if ((ids[at] as bigint) < (ids[at - 1] as bigint))
      throw new DatabaseDamage("has an index that is out of order");
  return ids;
}

/** Each query packs its rows into one, since the cost of better-sqlite3 is in handing over a row. */
function* readRows(database: Database, pid: bigint, wanted: readonly AttributeId[]): Generator<Rows> {
  const cases = wanted.map(
    ({ page, number }, slot) =>
      `WHEN page = ${toStoredNumber(page)} AND number = ${toStoredNumber(number)} THEN ${slot}`,
  );
  const objectQuery = `SELECT group_concat(oid), count(*), max(oid)
    FROM (SELECT oid FROM obj WHERE ${IN_RANGE} ORDER BY oid LIMIT ${BATCH})`;
  const attributeQuery = `SELECT group_concat(oid), json_group_array(slot), json_group_array(length(bytes)),
    CAST(group_concat(bytes, '') AS BLOB)
    FROM (SELECT oid, CASE WHEN 0 THEN 0 ${cases.join(" ")} ELSE -1 END AS slot, ifnull(${VALUE}, x'') AS bytes
          FROM attr WHERE ${IN_RANGE} ORDER BY oid)`;
  const readBatch = (tables: Tables, first: bigint, highest: bigint): Rows => {
    const [objects, count, top] = tables.one<[string | null, bigint, bigint]>(
      objectQuery,
      toStoredId(pid),
      first,
      highest,
    );
    const last = count < BATCH || top < first ? highest : top;
    const [owners, slots, lengths, values] = tables.one<[string | null, string, string, Buffer | null]>(
      attributeQuery,
      toStoredId(pid),
      first,
      last,
    );
    return {
      last: fromStoredId(last),
      objects: idsIn(objects),
      owners: idsIn(owners),
      slots: JSON.parse(slots),
      lengths: JSON.parse(lengths),
      values: values ?? EMPTY,
    };
  };
  for (const [lowest, highest] of ID_RANGES) {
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

const lower = (a: bigint | undefined, b: bigint | undefined) =>
  a === undefined || (b !== undefined && b < a) ? b : a;

/** Joins rows, attributes and data files. An object counts if any of the three knows it. */
function join(rows: Rows, files: FileCursor | undefined, attributeCount: number): ObjectInfo[] {
  const batch: ObjectInfo[] = [];
  const none = Array.from<Buffer | undefined>({ length: attributeCount });
  let [object, attribute, valueAt] = [0, 0, 0];
  for (;;) {
    const fileId = files?.id;
    const id = lower(lower(rows.objects[object], rows.owners[attribute]), fileId);
    if (id === undefined || id > rows.last) return batch;
    const attributes = none.slice();
    for (; rows.owners[attribute] === id; attribute++) {
      const [slot, length] = [rows.slots[attribute] as number, rows.lengths[attribute] as number];
      if (slot >= 0 && length > 0) attributes[slot] = rows.values.subarray(valueAt, valueAt + length);
      valueAt += length;
    }
    const row = rows.objects[object] === id;
    if (row) object++;
    const state = files ? files.take(id) : 0n;
    batch.push(objectInfo(id, attributes, row, state));
  }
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
  try {
    for (const rows of readRows(database, pid, wanted)) {
      await files?.reach(rows.last);
      const batch = join(rows, files, wanted.length).filter(
        ({ id, records }) =>
          records?.file !== false || !database.read((tables) => tables.isCollection(pid, id)),
      );
      if (batch.length > 0) yield batch;
    }
  } finally {
    await files?.close();
  }
}
