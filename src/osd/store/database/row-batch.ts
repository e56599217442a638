import { EMPTY } from "../../../util/bytes.js";
import type { AttributeId } from "../../osd.js";
import { liveValue } from "../../tombstone.js";
import { fromStoredId, toStoredId, toStoredNumber } from "../schema.js";
import { MAX_VALUE, type ObjectRows, type Tables } from "./tables.js";
import { DatabaseDamage } from "./verify.js";

/** Small enough to be garbage before the collector has to move it. */
const BATCH = 256;
const IN_RANGE = "pid = ? AND oid BETWEEN ? AND ? AND typeof(oid) = 'integer'";

/** The objects that have a row or an attribute, by ascending ID. */
export interface Rows {
  /** No ID of this batch is higher, and none of a later one as low. */
  last: bigint;
  objects: ObjectRows[];
}

/** A number where that is exact, which is quicker. Each ID has one form, so `===` compares them. */
type Id = number | bigint;

const isExact = (id: Id) => id >= 0 && id <= Number.MAX_SAFE_INTEGER;

function parseIds(list: string): Id[] {
  const numbers: number[] = JSON.parse(`[${list}]`);
  if (numbers.every(isExact)) return numbers;
  return list
    .split(",")
    .map((id, at) => (isExact(numbers[at] as number) ? Number(id) : fromStoredId(BigInt(id))));
}

/** The IDs in a result of group_concat, which is null where there is no row. */
function idsIn(list: string | null): Id[] {
  const ids = parseIds(list ?? "");
  // SQLite takes the order of an index on trust.
  for (let at = 1; at < ids.length; at++)
    if ((ids[at] as Id) < (ids[at - 1] as Id)) throw new DatabaseDamage("has an index that is out of order");
  return ids;
}

/**
 * Merges the sorted IDs of the object rows with those of the attribute rows (`owners`). `values` holds the values
 * of all attributes, end to end. Each attribute has a shape: in the low 16 bits the length of its value, and above
 * them its index among the wanted attributes plus 1, or 0 if it is not wanted.
 */
function joinRows(rowIds: Id[], owners: Id[], shapes: number[], values: Buffer, slots: number): ObjectRows[] {
  const objects: ObjectRows[] = [];
  const none = Array.from<Buffer | undefined>({ length: slots });
  for (let row = 0, attribute = 0, valueAt = 0; row < rowIds.length || attribute < owners.length; ) {
    const rowId = rowIds[row] ?? Infinity;
    const owner = owners[attribute] ?? Infinity;
    const hasRow = rowId <= owner;
    const id = hasRow ? rowId : owner;
    const attributes = none.slice();
    for (; owners[attribute] === id; attribute++) {
      const shape = shapes[attribute] as number;
      const slot = (shape >> 16) - 1;
      const end = valueAt + (shape & MAX_VALUE);
      if (slot >= 0) attributes[slot] = liveValue(values.subarray(valueAt, end));
      valueAt = end;
    }
    if (hasRow) row++;
    objects.push({ id: BigInt(id), attributes, hasRow });
  }
  return objects;
}

/**
 * Gives a function that reads the next batch of rows between two stored IDs. Each query packs its rows into one,
 * since the cost of better-sqlite3 is in handing over a row.
 */
export function batchReader(pid: bigint, wanted: readonly AttributeId[]) {
  const cases = wanted.map(
    ({ page, number }, slot) =>
      `WHEN page = ${toStoredNumber(page)} AND number = ${toStoredNumber(number)} THEN ${(slot + 1) << 16}`,
  );
  const objectQuery = `SELECT group_concat(oid) FROM (SELECT oid FROM obj WHERE ${IN_RANGE} ORDER BY oid LIMIT ${BATCH})`;
  const attributeQuery = `SELECT group_concat(oid), json_group_array(slot + length(bytes)),
    CAST(group_concat(bytes, '') AS BLOB)
    FROM (SELECT oid, CASE WHEN 0 THEN 0 ${cases.join(" ")} ELSE 0 END AS slot,
            CASE WHEN typeof(value) = 'blob' AND length(value) <= ${MAX_VALUE} THEN value
            ELSE ifnull(substr(CAST(value AS BLOB), 1, ${MAX_VALUE}), x'') END AS bytes
          FROM attr WHERE ${IN_RANGE} ORDER BY oid)`;
  return (tables: Tables, first: bigint, highest: bigint): Rows => {
    const [rowList] = tables.one<[string | null]>(objectQuery, toStoredId(pid), first, highest);
    const rowIds = idsIn(rowList);
    const top = toStoredId(BigInt(rowIds.at(-1) ?? 0));
    const last = rowIds.length < BATCH || top < first ? highest : top;
    const [ownerList, shapes, values] = tables.one<[string | null, string, Buffer | null]>(
      attributeQuery,
      toStoredId(pid),
      first,
      last,
    );
    const owners = ownerList === rowList ? rowIds : idsIn(ownerList);
    return {
      last: fromStoredId(last),
      objects: joinRows(rowIds, owners, JSON.parse(shapes), values ?? EMPTY, wanted.length),
    };
  };
}
