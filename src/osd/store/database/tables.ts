import type Sqlite from "better-sqlite3";
import { ascending } from "../../../util/numbers.js";
import { objectKind } from "../../objects.js";
import type { Attribute, AttributeId, ObjectInfo, StoreSchema } from "../../osd.js";
import { TOMBSTONE } from "../../tombstone.js";
import {
  fromStoredId,
  fromStoredNumber,
  NO_COLLECTION_TYPE,
  ObjectType,
  ROOT_ATTRIBUTES,
  schemaStatements,
  toStoredId,
  toStoredNumber,
} from "../schema.js";
import { WriteTransaction } from "./write-transaction.js";

/** The longest value that T10 allows. */
export const MAX_VALUE = 0xffff;
/** A value as bytes, whatever SQLite holds. A tombstone gives NULL. */
const VALUE = `nullif(substr(CAST(value AS BLOB), 1, ${MAX_VALUE}), x'${TOMBSTONE.toString("hex")}')`;

/** First a row of NULLs if the object has a row, and then its attributes. */
const LOOK_UP = `SELECT NULL, NULL, NULL FROM obj WHERE pid = @pid AND oid = @oid
  UNION ALL SELECT page, number, ${VALUE} FROM attr WHERE pid = @pid AND oid = @oid AND typeof(page) = 'integer'`;

const HAS_PARTITION_AND_ROW = `SELECT EXISTS (SELECT 1 FROM obj WHERE pid = ? AND oid = 0),
  EXISTS (SELECT 1 FROM obj WHERE pid = ? AND oid = ?)`;
const INSERT_ROW: Record<StoreSchema, string> = {
  upstream: "INSERT OR IGNORE INTO obj VALUES (?, ?, ?)",
  "2012": `INSERT OR IGNORE INTO obj VALUES (?, ?, ?, ${NO_COLLECTION_TYPE})`,
};

export interface ObjectRows extends Pick<ObjectInfo, "id" | "attributes"> {
  hasRow: boolean;
}

/** The rows of a store's database. Changes gather in one transaction until `commit`. */
export class Tables {
  readonly #sqlite: Sqlite.Database;
  readonly #transaction: WriteTransaction;
  readonly #statements = new Map<string, Sqlite.Statement>();

  constructor(
    sqlite: Sqlite.Database,
    public schema: StoreSchema,
  ) {
    this.#sqlite = sqlite;
    this.#transaction = new WriteTransaction(sqlite);
  }

  #exec(sql: string): void {
    this.#transaction.guard(() => this.#sqlite.exec(sql));
  }

  #statement(sql: string): Sqlite.Statement {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = this.#sqlite.prepare(sql);
      if (statement.reader) statement.raw();
      this.#statements.set(sql, statement);
    }
    return statement;
  }

  query<Row extends unknown[]>(sql: string, ...parameters: unknown[]): Row[] {
    return this.#transaction.guard(() => this.#statement(sql).all(...parameters)) as Row[];
  }

  /** For a query that always gives one row. */
  one<Row extends unknown[]>(sql: string, ...parameters: unknown[]): Row {
    return this.#transaction.guard(() => this.#statement(sql).get(...parameters)) as Row;
  }

  change(sql: string, ...parameters: unknown[]): void {
    this.#transaction.begin();
    const { changes } = this.#transaction.guard(() => this.#statement(sql).run(...parameters));
    if (changes > 0) this.#transaction.noteChangedRows();
  }

  commit(): void {
    this.#transaction.commit();
  }

  /** Replaces whatever the database holds with the rows of an empty device. */
  reset(schema: StoreSchema): void {
    this.commit();
    this.#statements.clear();
    this.#exec("PRAGMA journal_mode = DELETE");
    this.#transaction.begin();
    const parts = this.query<[string, string]>(
      "SELECT type, name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite_%'",
    );
    for (const [type, name] of parts) this.#exec(`DROP ${type} "${name.replaceAll('"', '""')}"`);
    this.#exec(schemaStatements(schema));
    this.schema = schema;
    this.insertRow(0n, 0n);
    this.setAttributes(0n, 0n, ROOT_ATTRIBUTES);
  }

  /** Keeps the rows. */
  convert(schema: StoreSchema): void {
    if (schema === this.schema) return;
    this.commit();
    this.#statements.clear();
    const [createObjects] = schemaStatements(schema).split(";");
    const rest = schema === "upstream" ? "" : `, ${NO_COLLECTION_TYPE}`;
    this.#exec(`ALTER TABLE obj RENAME TO old; ${createObjects};
      INSERT INTO obj SELECT pid, oid, type${rest} FROM old; DROP TABLE old`);
    this.schema = schema;
  }

  /** Gives the space of deleted rows back. */
  compact(): void {
    this.commit();
    this.#exec("VACUUM");
  }

  /** Every partition that has a row, its own or an object's. */
  partitions(): bigint[] {
    const pids: bigint[] = [];
    const next = (after: bigint | number) =>
      this.one<[unknown]>("SELECT min(pid) FROM obj WHERE pid > ?", after)[0];
    for (let pid = next(-Infinity); typeof pid === "bigint" || typeof pid === "number"; pid = next(pid)) {
      if (typeof pid === "bigint" && pid !== 0n) pids.push(fromStoredId(pid));
    }
    return pids.sort(ascending);
  }

  /** The IDs of a few user objects. The plus keeps SQLite from using the index of types, and sorting all rows. */
  someObjects(count: number): { pid: bigint; oid: bigint }[] {
    return this.query<[bigint, bigint]>(
      `SELECT pid, oid FROM obj WHERE +type = ${ObjectType.user}
       AND typeof(pid) = 'integer' AND typeof(oid) = 'integer' ORDER BY pid, oid LIMIT ${count}`,
    ).map(([pid, oid]) => ({ pid: fromStoredId(pid), oid: fromStoredId(oid) }));
  }

  #hasRowWhere(table: string, condition: string, pid: bigint, oid: bigint): boolean {
    const sql = `SELECT 1 FROM ${table} WHERE pid = ? AND ${condition} LIMIT 1`;
    return this.query(sql, toStoredId(pid), toStoredId(oid)).length > 0;
  }

  hasRow = (pid: bigint, oid: bigint): boolean => this.#hasRowWhere("obj", "oid = ?", pid, oid);
  hasAttributes = (pid: bigint, oid: bigint): boolean => this.#hasRowWhere("attr", "oid = ?", pid, oid);
  hasObjects = (pid: bigint): boolean => this.#hasRowWhere("obj", "oid <> ?", pid, 0n);
  isCollection = (pid: bigint, oid: bigint): boolean =>
    this.#hasRowWhere("obj", `oid = ? AND type = ${ObjectType.collection}`, pid, oid);

  hasAnyRow(pid: bigint, oids: readonly bigint[]): boolean {
    const sql = "SELECT 1 FROM obj WHERE pid = ? AND oid IN (SELECT value FROM json_each(?)) LIMIT 1";
    return this.query(sql, toStoredId(pid), `[${oids.map(toStoredId)}]`).length > 0;
  }

  /** `hasRow` twice in one query, since every creation asks. */
  hasPartitionAndRow(pid: bigint, oid: bigint): { hasPartition: boolean; hasRow: boolean } {
    const [partition, row] = this.one<[bigint, bigint]>(
      HAS_PARTITION_AND_ROW,
      toStoredId(pid),
      toStoredId(pid),
      toStoredId(oid),
    );
    return { hasPartition: partition > 0n, hasRow: row > 0n };
  }

  insertRow(pid: bigint, oid: bigint): void {
    const type = ObjectType[objectKind(pid, oid)];
    this.change(INSERT_ROW[this.schema], toStoredId(pid), toStoredId(oid), BigInt(type));
  }

  deleteRows(pid: bigint, oid: bigint, tables = ["attr", "coll", "obj"]): void {
    for (const table of tables) {
      this.change(`DELETE FROM ${table} WHERE pid = ? AND oid = ?`, toStoredId(pid), toStoredId(oid));
    }
  }

  attributes(pid: bigint, oid: bigint): Attribute[] {
    return this.query<[bigint, bigint, Buffer]>(
      `SELECT page, number, ${VALUE} FROM attr WHERE pid = ? AND oid = ?
       AND typeof(page) = 'integer' AND typeof(number) = 'integer' AND length(${VALUE}) > 0`,
      toStoredId(pid),
      toStoredId(oid),
    ).map(([page, number, value]) => ({
      page: fromStoredNumber(page),
      number: fromStoredNumber(number),
      value,
    }));
  }

  /** One query, since each costs more than its work. */
  lookUp(pid: bigint, oid: bigint, wanted: readonly AttributeId[]): ObjectRows {
    const rows = this.query<[bigint | null, bigint | null, Buffer | null]>(LOOK_UP, {
      pid: toStoredId(pid),
      oid: toStoredId(oid),
    });
    const attributes = wanted.map(({ page, number }) => {
      // They are stored as signed 32-bit numbers.
      const storedPage = page | 0;
      const storedNumber = number | 0;
      const value = rows.find(
        (row) => Number(row[0]) === storedPage && Number(row[1]) === storedNumber && row[2],
      )?.[2];
      return value?.length ? value : undefined;
    });
    return { id: oid, attributes, hasRow: rows[0]?.[0] === null };
  }

  setAttributes(pid: bigint, oid: bigint, attributes: readonly Attribute[]): void {
    for (const { page, number, value } of attributes) {
      const key = [toStoredId(pid), toStoredId(oid), toStoredNumber(page), toStoredNumber(number)];
      if (value.length > 0) this.change("INSERT OR REPLACE INTO attr VALUES (?, ?, ?, ?, ?)", ...key, value);
      else this.change("DELETE FROM attr WHERE pid = ? AND oid = ? AND page = ? AND number = ?", ...key);
    }
  }
}
