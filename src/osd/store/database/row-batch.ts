import { EMPTY } from "../../../util/bytes.js";
import type { AttributeId } from "../../osd.js";
import { fromStoredId, toStoredId, toStoredNumber } from "../schema.js";
import { type Tables, VALUE } from "./tables.js";
import { DatabaseDamage } from "./verify.js";

/** Small enough to be garbage before the collector has to move it. */
const BATCH = 256;
const IN_RANGE = "pid = ? AND oid BETWEEN ? AND ? AND typeof(oid) = 'integer'";

export interface Rows {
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

/**
 * Gives a function that reads the next batch of rows between two stored IDs. Each query packs its rows into one,
 * since the cost of better-sqlite3 is in handing over a row.
 */
export function batchReader(pid: bigint, wanted: readonly AttributeId[]) {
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
  return (tables: Tables, first: bigint, highest: bigint): Rows => {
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
}
