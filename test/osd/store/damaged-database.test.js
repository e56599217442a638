import {
  cpSync,
  existsSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { check, mkfs, openDevice, replace, undo, upgrade } from "../../../src/index.js";
import { withDevices } from "../../../src/osd/open.js";
import { scanAll } from "../../support/osd-contract.js";
import { byPath, readTree } from "../../support/read-tree.js";
import { columnsOf, databaseOf, overwriteDatabase, sql } from "../../support/stores.js";
import { codesOf, damageOf, snapshot } from "../../support/surgery.js";
import { copyOfReference, folderDigest, PID, referenceTree, scratchFolder } from "../../support/volumes.js";

const CODE = "store-database-damaged";
const lose = (store) => rmSync(databaseOf(store));
const zeroPage = (store, page, size = 4096) =>
  overwriteDatabase(store, (page - 1) * size, Buffer.alloc(size));
const pagesOf = (store, name) =>
  sql(store, `SELECT pageno FROM dbstat WHERE name = '${name}' ORDER BY path`).map(({ pageno }) => pageno);

const contents = (rows) =>
  new Map([...rows].flatMap(([path, { sha256, size }]) => (sha256 && size > 0 ? [[path, sha256]] : [])));
async function expectFiles(devices, name) {
  expect(contents(await readTree(devices))).toEqual(contents(byPath(referenceTree(name))));
}

/** Every attribute, and every object with its records. */
const rowsOf = (store) =>
  withDevices([store], {}, async ([osd]) => {
    const objects = await scanAll(osd, PID, []);
    const attributes = [[0n, 0n], [PID, 0n], ...objects.map(({ id }) => [PID, id])].map((ids) =>
      osd.listAttributes(...ids),
    );
    return {
      fault: osd.store.databaseFault(),
      rows: JSON.stringify([objects, await Promise.all(attributes)], (_, value) =>
        typeof value === "bigint" ? String(value) : value,
      ),
    };
  });

test.each([
  ["is gone", lose],
  ["is gone with its folder", (store) => rmSync(join(store, "md"), { recursive: true })],
  ["is empty", (store) => writeFileSync(databaseOf(store), "")],
  ["is no database", (store) => writeFileSync(databaseOf(store), Buffer.alloc(9000, "junk"))],
  ["is truncated", (store) => truncateSync(databaseOf(store), 30000)],
  [
    "has an endless view for a table",
    (store) =>
      sql(
        store,
        "DROP TABLE obj; CREATE VIEW obj AS WITH RECURSIVE n(pid) AS (SELECT 1 UNION SELECT pid + 1 FROM n) SELECT pid, 0 AS oid FROM n",
      ),
  ],
])("a database that %s is read around, and rebuilt by -y alone", async (_, damage) => {
  const devices = copyOfReference("single");
  const [store] = devices;
  damage(store);
  const before = folderDigest(store);
  const old = existsSync(databaseOf(store)) && readFileSync(databaseOf(store));
  await expectFiles(devices, "single");
  const { problems, repaired } = await check({ devices, repair: "preen" });
  expect([problems[0].code, repaired]).toEqual([CODE, 0]);
  await expect(mkfs({ pid: PID, devices: [{ device: store }] })).rejects.toMatchObject({ kind: "medium" });
  await expect(upgrade({ devices, version: 0 })).rejects.toThrow();
  expect(folderDigest(store)).toBe(before);

  expect((await check({ devices, repair: "all" })).remaining).toBe(0);
  expect(await damageOf(devices)).toEqual([]);
  await expectFiles(devices, "single");
  const aside = `${databaseOf(store)}.damaged`;
  expect(existsSync(aside) && readFileSync(aside)).toEqual(old);
  expect(sql(store, "SELECT * FROM pragma_integrity_check")).toEqual([{ integrity_check: "ok" }]);
});

test.each([4096, 1024])("no single damaged page of %i bytes loses a row", async (size) => {
  const [store] = copyOfReference("upstream-single");
  sql(store, `PRAGMA page_size = ${size}; VACUUM`);
  const sound = readFileSync(databaseOf(store));
  const { rows } = await rowsOf(store);
  for (let page = 1; page <= sound.length / size; page++) {
    writeFileSync(databaseOf(store), sound);
    zeroPage(store, page, size);
    expect(await rowsOf(store), `page ${page}`).toEqual({
      rows,
      fault: expect.stringContaining("every attribute"),
    });
  }
});

/** Gives the store's rows to a new database with these reserved bytes, whose tables are made in this order. */
function remake(store, reserved, order) {
  const old = `${databaseOf(store)}.old`;
  const parts = sql(store, "SELECT name, sql FROM sqlite_master WHERE sql IS NOT NULL");
  renameSync(databaseOf(store), old);
  sql(store, "VACUUM");
  overwriteDatabase(store, 20, Buffer.of(reserved));
  // Where the cells of the first page start.
  overwriteDatabase(store, 105, Buffer.of((4096 - reserved) >> 8, (4096 - reserved) & 0xff));
  const indexes = parts.filter(({ name }) => !order.includes(name)).map((part) => part.sql);
  const tables = order.map(
    (name) =>
      `${parts.find((part) => part.name === name).sql}; INSERT INTO ${name} SELECT * FROM old.${name}`,
  );
  sql(store, [`ATTACH '${old}' AS old`, ...tables, ...indexes].join(";"));
  rmSync(old);
}

const LONG_AND_DELETED = `INSERT INTO attr VALUES (65536, 65550, 7, 7, randomblob(9000)), (65536, 65551, 7, 7, randomblob(4040));
  INSERT INTO attr SELECT pid, oid, 8, 8, zeroblob(500) || 'old' FROM obj WHERE oid > 0; DELETE FROM attr WHERE page = 8`;

test.each([
  ["single", 0, ["coll", "attr", "obj"]],
  ["single", 32, ["obj", "attr", "coll"]],
  ["upstream-single", 8, ["attr", "coll", "obj"]],
])(
  "%s with %i reserved bytes and its tables in the order %j loses no row with any page",
  async (name, reserved, order) => {
    const [store] = copyOfReference(name);
    remake(store, reserved, order);
    sql(store, LONG_AND_DELETED);
    const healthy = readFileSync(databaseOf(store));
    const { rows } = await rowsOf(store);
    expect(healthy[20]).toBe(reserved);
    const roots = sql(store, "SELECT rootpage FROM sqlite_master").map(({ rootpage }) => rootpage);
    for (const pages of [[1], ...roots.map((root) => [root]), ...roots.map((root) => [1, root])]) {
      writeFileSync(databaseOf(store), healthy);
      for (const page of pages) zeroPage(store, page);
      expect(await rowsOf(store), `pages ${pages}`).toEqual({
        rows,
        fault: expect.stringContaining("every attribute"),
      });
    }
  },
);

test("without the first page, every attribute is said to be there only if it is", async () => {
  const [store] = copyOfReference("single");
  remake(store, 0, ["attr", "obj", "coll"]);
  sql(
    store,
    "INSERT INTO attr SELECT pid, oid, 9, value, randomblob(40) FROM obj, json_each('[1,2,3,4,5,6]') WHERE oid > 0",
  );
  const healthy = readFileSync(databaseOf(store));
  const { rows } = await rowsOf(store);
  const pages = ["attr", "val_ind", "sqlite_autoindex_attr_1"].map((name) => pagesOf(store, name));
  const claims = new Set();
  const property = fc.asyncProperty(
    fc.tuple(...pages.map((own) => fc.subarray(own.slice(0, 3)))),
    async (lost) => {
      writeFileSync(databaseOf(store), healthy);
      for (const page of [1, ...lost.flat()]) zeroPage(store, page);
      const found = await rowsOf(store);
      const claimsAll = found.fault.includes("every attribute");
      claims.add(claimsAll);
      if (claimsAll) expect(found.rows).toBe(rows);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 40 * Number(process.env.EXOFS_TEST_SEEDS ?? 1) });
  expect(claims.size).toBe(2);
});

test("a database that we have rebuilt is rebuilt again", async () => {
  const devices = copyOfReference("upstream-single");
  for (let round = 0; round < 2; round++) {
    zeroPage(devices[0], 1);
    expect(await check({ devices, repair: "all" })).toMatchObject({ repaired: 1, remaining: 0 });
    expect(await readTree(devices)).toEqual(byPath(referenceTree("upstream-single")));
    expect(columnsOf(devices[0])).toBe(3);
  }
});

test("pages under a damaged branch are found, long values too, and deleted rows stay deleted", async () => {
  const [store] = copyOfReference("single");
  sql(
    store,
    `INSERT INTO attr SELECT pid, oid, 8, 8, zeroblob(500) || 'old' FROM obj WHERE oid > 0;
    INSERT INTO attr VALUES (65536, 65550, 7, 7, randomblob(9000)); DELETE FROM attr WHERE page = 8`,
  );
  const { rows } = await rowsOf(store);
  for (const page of ["attr", "val_ind", "sqlite_autoindex_attr_1"].map((name) => pagesOf(store, name)[0]))
    zeroPage(store, page);
  expect((await rowsOf(store)).rows).toBe(rows);
});

test("random damage to a database never hides an object or stops a rebuild", async () => {
  const [store] = copyOfReference("single");
  const sound = readFileSync(databaseOf(store));
  const patch = fc.tuple(
    fc.nat(sound.length / 4096 - 1),
    fc.oneof(fc.nat(120), fc.nat(4095)),
    fc.uint8Array({ minLength: 1, maxLength: 40 }),
  );
  const property = fc.asyncProperty(fc.array(patch, { minLength: 1, maxLength: 6 }), async (patches) => {
    writeFileSync(databaseOf(store), sound);
    for (const [page, offset, bytes] of patches) overwriteDatabase(store, page * 4096 + offset, bytes);
    await withDevices([store], { write: true }, ([osd]) => osd.store.rebuildDatabase());
    await withDevices([store], {}, async ([osd]) => {
      expect(osd.store.databaseFault()).toBeUndefined();
      expect((await scanAll(osd, PID, [])).filter(({ records }) => records?.file !== false)).toHaveLength(54);
    });
    rmSync(`${databaseOf(store)}.damaged`, { force: true });
  });
  await fc.assert(property, { seed: 1, numRuns: 30 * Number(process.env.EXOFS_TEST_SEEDS ?? 1) });
});

test.each([
  ["a page of an index", (store) => zeroPage(store, pagesOf(store, "val_ind")[0])],
  [
    "the list of free pages",
    (store) =>
      overwriteDatabase(
        store,
        (readFileSync(databaseOf(store)).readUInt32BE(32) - 1) * 4096,
        Buffer.alloc(4096, 255),
      ),
  ],
  [
    "the order of an index",
    (store) => {
      const page = (pagesOf(store, "sqlite_autoindex_obj_1")[0] - 1) * 4096;
      overwriteDatabase(
        store,
        readFileSync(databaseOf(store)).indexOf(Buffer.from("01000001000e", "hex"), page) + 3,
        Buffer.of(2),
      );
    },
  ],
])("damage to %s shows in a large database too, which keeps its schema", async (_, damage) => {
  const devices = copyOfReference("upstream-single");
  sql(
    devices[0],
    `INSERT INTO attr SELECT pid, oid, 7, 7, randomblob(9000) FROM obj WHERE oid > 0;
    DELETE FROM attr WHERE page = 7 AND oid = 65550`,
  );
  expect(statSync(databaseOf(devices[0])).size).toBeGreaterThan(512 << 10);
  damage(devices[0]);
  expect(await codesOf(devices)).toContain(CODE);
  expect(await check({ devices, repair: "all" })).toMatchObject({ repaired: 1, remaining: 0 });
  expect(await readTree(devices)).toEqual(byPath(referenceTree("upstream-single")));
  expect(columnsOf(devices[0])).toBe(3);
});

test("a mirror gives back every inode, the schema is its, and an undo goes back to what could be read", async () => {
  const devices = copyOfReference("mirror-2");
  const undoFile = join(scratchFolder(), "undo");
  sql(devices[0], "ALTER TABLE obj DROP COLUMN coll_type");
  lose(devices[1]);
  const before = await snapshot(devices);
  expect((await check({ devices, repair: "all", undoFile })).remaining).toBe(0);
  expect(await readTree(devices)).toEqual(byPath(referenceTree("mirror-2")));
  expect(columnsOf(devices[1])).toBe(3);
  await undo({ file: undoFile, devices });
  expect(await snapshot(devices)).toEqual(before);
});

test.each([
  ["raid0-3", [0, 1, 2]],
  ["raid5-4", [1, 3]],
  ["raid6-6", [0, 1, 2, 3, 4, 5]],
  ["mirror-2", [0, 1]],
  ["raid10-6", [0, 3, 4, 5]],
  ["groups-mirror-8", [0, 1, 2, 3, 4, 5, 6, 7]],
  ["raid5-groups-8", [0, 1, 2, 3, 4, 5, 6, 7]],
])("%s: the members %j are placed without their osdnames", async (name, lost) => {
  const devices = copyOfReference(name);
  for (const index of lost) lose(devices[index]);
  expect((await check({ devices: devices.toReversed() })).devices).toEqual(devices);
  await expectFiles(devices, name);
  if (devices.length > 4) return;
  expect((await check({ devices, repair: "all" })).remaining).toBe(0);
  await expectFiles(devices, name);
});

test("members that nothing tells apart are not placed, nor is the copy of another member", async () => {
  const fresh = copyOfReference("fresh-raid5-4");
  for (const store of fresh.slice(2)) lose(store);
  expect((await check({ devices: fresh, repair: "all" })).devices).toEqual([
    fresh[0],
    fresh[1],
    undefined,
    undefined,
  ]);

  const devices = copyOfReference("raid5-4");
  rmSync(devices[3], { recursive: true });
  cpSync(devices[0], devices[3], { recursive: true });
  lose(devices[3]);
  expect((await check({ devices })).devices).toEqual([...devices.slice(0, 3), undefined]);
});

test("no device is written beside a damaged database, which is rebuilt even while a member is missing", async () => {
  const all = copyOfReference("raid5-4");
  const devices = all.slice(0, 3);
  const replacements = [join(scratchFolder(), "new")];
  zeroPage(devices[1], 4);
  const before = folderDigest(...all);
  await expect(replace({ devices, replacements })).rejects.toThrow("md/osd.db");
  expect([folderDigest(...all), existsSync(replacements[0])]).toEqual([before, false]);
  expect((await check({ devices, repair: "all" })).repaired).toBe(1);
  await replace({ devices, replacements });
});

test("a store with data files and no database is never blank, and only --format wipes it", async () => {
  const [store] = copyOfReference("single");
  lose(store);
  const osd = await openDevice(store, { write: true, blank: true });
  await expect(osd.listPartitions()).rejects.toMatchObject({ kind: "medium" });
  await osd.close();
  const plan = await mkfs({ pid: PID, devices: [{ device: store, format: true }] });
  expect(plan.devices[0].destroys).toEqual(["contents that cannot be read"]);
  expect((await check({ devices: [store] })).inodes).toBe(1);
});
