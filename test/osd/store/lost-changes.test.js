import { utimesSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { openDevice } from "../../../src/index.js";
import { connectForWriting } from "../../../src/osd/store/database/connection.js";
import { connectForReading } from "../../../src/osd/store/database/reader.js";
import { Tables } from "../../../src/osd/store/database/tables.js";
import { storeError } from "../../../src/osd/store/store-error.js";
import { databaseOf } from "../../support/stores.js";
import { copyOfReference, PID } from "../../support/volumes.js";

const ID = { page: 7, number: 7 };
const OID = 0x10004n;
const set = (tables, value, number = ID.number) => tables.setAttributes(PID, OID, [{ ...ID, number, value }]);

/** A writer in this process, which a reader that was there first cannot see. */
function writerOn(store) {
  const connection = connectForWriting(databaseOf(store));
  onTestFinished(() => connection.close());
  return { sqlite: connection.sqlite, tables: new Tables(connection.sqlite, "2012") };
}

test("once SQLite has rolled back for want of room, nothing more is read, changed or committed", () => {
  const [store] = copyOfReference("single");
  const { sqlite, tables } = writerOn(store);
  set(tables, Buffer.from("acknowledged"));
  sqlite.exec("PRAGMA max_page_count = 1");
  expect(() => set(tables, Buffer.alloc(60_000), 8)).toThrow("full");
  expect(sqlite.inTransaction).toBe(false);
  sqlite.exec("PRAGMA max_page_count = 1000000");
  for (const use of [() => set(tables, Buffer.of(1)), () => tables.hasRow(PID, OID), () => tables.commit()]) {
    let failure;
    try {
      use();
    } catch (error) {
      failure = storeError({ address: store }, error);
    }
    expect(failure).toMatchObject({ kind: "io", cause: { code: "SQLITE_FULL" } });
  }
});

test("a reader sees each commit of a writer that keeps its lock, however coarse the clock", async () => {
  const [store] = copyOfReference("single");
  const reader = await openDevice(store);
  onTestFinished(() => reader.close());
  const { tables } = writerOn(store);
  for (const text of ["one", "two", "six"]) {
    set(tables, Buffer.from(text));
    tables.commit();
    utimesSync(databaseOf(store), 1, 1);
    expect(String((await reader.stat(PID, OID, [ID])).attributes[0])).toBe(text);
  }
});

test("a reader notices the pages that a large transaction writes early, and then the commit", () => {
  const [store] = copyOfReference("single");
  const path = databaseOf(store);
  utimesSync(path, 1, 1);
  const first = connectForReading(path);
  onTestFinished(() => first.close());
  const { sqlite, tables } = writerOn(store);
  sqlite.exec("PRAGMA cache_size = 1");
  for (let number = 0; number < 20; number++) set(tables, Buffer.alloc(60_000), number);
  expect(first.isCurrent()).toBe(false);
  const second = connectForReading(path);
  onTestFinished(() => second.close());
  expect(new Tables(second.sqlite, "2012").lookUp(PID, OID, [ID]).attributes).toEqual([undefined]);
  expect(second.isCurrent()).toBe(true);
  tables.commit();
  expect(second.isCurrent()).toBe(false);
});
