import type Sqlite from "better-sqlite3";
import { errnoOf, messageOf } from "../../../util/errors.js";
import { printable } from "../../../util/text.js";
import { STORE_SCHEMAS, type StoreSchema } from "../../osd.js";
import { faultText, isMediumFault } from "../file-errors.js";
import { OBJECT_COLUMNS, TABLE_NAMES } from "../schema.js";

/** Its message completes "md/osd.db …". */
export class DatabaseDamage extends Error {}

/** The damage to the database that this failure shows, if it shows any. */
export function faultIn(error: unknown): string | undefined {
  if (error instanceof DatabaseDamage) return `md/osd.db ${error.message}`;
  if (isMediumFault(error)) return `md/osd.db cannot be read: ${faultText(error)}`;
  // Our statements are valid, so a plain SQLITE_ERROR comes from the header or the tables.
  const isDamage = /^SQLITE_(CORRUPT|NOTADB|ERROR$|IOERR_(READ|SHORT_READ|CORRUPTFS))/.test(
    errnoOf(error) ?? "",
  );
  return isDamage ? `md/osd.db is damaged: ${printable(Buffer.from(messageOf(error)))}` : undefined;
}

/** Throws unless the tables are a store's. A view or trigger would let it run queries of its own, endless ones too. */
export function schemaOf(sqlite: Sqlite.Database): StoreSchema {
  const parts = sqlite
    .prepare<[], { type: string; name: string; rootpage: bigint }>("SELECT * FROM sqlite_master")
    .all();
  if (parts.length === 0) throw new DatabaseDamage("is empty");
  const isTable = (name: string) =>
    parts.some((part) => part.name === name && part.type === "table" && part.rootpage > 0n);
  const columnsOf = (table: string) => {
    const columns = sqlite.prepare(`SELECT * FROM ${table}`).columns();
    return columns.map(({ name }) => name).join(",");
  };
  const hasViewOrTrigger = parts.some(({ type }) => type === "view" || type === "trigger");
  const looksLikeStore =
    TABLE_NAMES.every(isTable) && !hasViewOrTrigger && columnsOf("attr") === "pid,oid,page,number,value";
  const objectColumns = looksLikeStore ? columnsOf("obj") : undefined;
  const schema = STORE_SCHEMAS.find((known) => OBJECT_COLUMNS[known].join(",") === objectColumns);
  if (!schema) throw new DatabaseDamage("does not have the tables of an osc-osd store");
  return schema;
}

/** Each group counts the rows of one table: first in the table itself, and then through each of its indexes. */
const EQUAL_COUNTS = [
  ["count(*) FROM obj NOT INDEXED", "count(*) FROM obj"],
  [
    "count(*) FROM attr NOT INDEXED",
    "count(*) FROM attr",
    "count(1) FROM (SELECT 1 FROM attr ORDER BY value LIMIT -1)",
  ],
];

/** Counting rows visits the pages of the tables and indexes. `thoroughly` also compares each row with its indexes. */
export function verifyPages(sqlite: Sqlite.Database, thoroughly: boolean): void {
  const answer = (sql: string) => sqlite.prepare(sql).pluck().get();
  // The check of that one table includes the list of free pages.
  const check = thoroughly ? "integrity_check(1)" : "quick_check(sqlite_master)";
  if (answer(`PRAGMA ${check}`) !== "ok") throw new DatabaseDamage("has a damaged page");
  for (const queries of EQUAL_COUNTS) {
    const counts = new Set(queries.map((query) => answer(`SELECT ${query}`)));
    if (counts.size > 1) throw new DatabaseDamage("has an index that disagrees with its table");
  }
}
