import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { expect, onTestFinished, test } from "vitest";
import { check, mkfs, openDevice, undo } from "../../../src/index.js";
import { runFsck, runMkfs } from "../../support/commands.js";
import { scanAll } from "../../support/osd-contract.js";
import { byPath, readTree } from "../../support/read-tree.js";
import { codesOf, damageOf, snapshot } from "../../support/surgery.js";
import {
  copyOfReference,
  folderDigest,
  PID,
  reference,
  referenceTree,
  scratchFolder,
} from "../../support/volumes.js";

const databaseOf = (store) => join(store, "md/osd.db");
const BIG = "dfiles/0e/10000.1000e";

function sql(store, query) {
  const database = new Database(databaseOf(store));
  try {
    return query.startsWith("SELECT") ? database.prepare(query).all() : database.exec(query);
  } finally {
    database.close();
  }
}

/** Another process, which runs `script` and then waits to be killed. */
async function otherProcess(script) {
  const child = spawn(process.execPath, [
    "-e",
    `${script}; console.log("ready"); setInterval(() => {}, 1000)`,
  ]);
  onTestFinished(() => child.kill("SIGKILL"));
  await once(child.stdout, "data");
  return child;
}

test("a new store has the target's folders, schema and rows", async () => {
  const [ours, theirs] = [join(scratchFolder(), "osd0"), copyOfReference("fresh-single")[0]];
  await mkfs({
    pid: PID,
    devices: [{ device: ours, format: true, osdname: "18a92e3c-63ea-5800-901e-f190d4ac1cbf" }],
  });
  const listing = (store) => readdirSync(store, { recursive: true }).sort();
  expect(listing(ours)).toEqual(listing(theirs));
  for (const query of [
    "SELECT type, name, sql FROM sqlite_master ORDER BY name",
    "SELECT *, typeof(pid), typeof(type) FROM obj ORDER BY pid, oid",
    "SELECT pid, oid, page, number, typeof(page), typeof(value), iif(pid = 0, value, length(value)) FROM attr ORDER BY 1, 2, 3, 4",
    "SELECT * FROM pragma_journal_mode",
  ]) {
    expect(sql(ours, query)).toEqual(sql(theirs, query));
  }
});

test("IDs from 2^63 are stored as negative numbers, and scanned last", async () => {
  const [store] = copyOfReference("fresh-single");
  const osd = await openDevice(store, { write: true });
  await osd.create(PID, 2n ** 64n - 2n);
  await osd.flush();
  expect((await scanAll(osd, PID, [])).map(({ id }) => id)).toEqual([
    0x10000n,
    0x10001n,
    0x10002n,
    2n ** 64n - 2n,
  ]);
  await osd.close();
  expect(sql(store, "SELECT min(oid) AS oid FROM obj")).toEqual([{ oid: -2 }]);
  expect(existsSync(join(store, "dfiles/fe/10000.fffffffffffffffe"))).toBe(true);
});

test("a scan by two threads finds what one finds", async () => {
  const [store] = copyOfReference("fresh-single");
  const ids = Array.from(
    { length: 360 },
    (_, index) => 0x20000n + BigInt(Math.floor(index / 3) * 256 + (index % 3) * 100),
  );
  const osd = await openDevice(store, { write: true });
  onTestFinished(() => osd.close());
  for (const id of ids) await osd.create(PID, id).then(() => osd.truncate(PID, id, id % 7n));
  expect((await scanAll(osd, PID, [])).slice(3)).toEqual(
    ids.map((id) => ({ id, length: id % 7n, attributes: [] })),
  );
});

test("a store that another process holds open is refused for writing, by name, and can still be read", async () => {
  const [store] = copyOfReference("crash-single");
  const before = folderDigest(store);
  const { pid } = await otherProcess(`fs.openSync(${JSON.stringify(databaseOf(store))}, "r")`);
  for (const { code, stderr } of [
    await runFsck("-y", store),
    await runMkfs("--pid=65536", "--format", store),
  ]) {
    expect([code, stderr]).toEqual([8, expect.stringContaining(`(process ${pid})`)]);
  }
  expect((await runFsck("-n", store)).code).toBe(4);
  expect(folderDigest(store)).toBe(before);
});

test("a store that one of our commands is writing is refused", async () => {
  const [store] = copyOfReference("single");
  const writer = await openDevice(store, { write: true });
  onTestFinished(() => writer.close());
  await expect(openDevice(store, { write: true })).rejects.toMatchObject({ kind: "busy" });
  for (const mode of ["-y", "-n"])
    expect(await runFsck(mode, store)).toMatchObject({
      code: 8,
      stderr: expect.stringContaining(`process ${process.pid}`),
    });
});

test("the journal of a killed writer is read around, and left as it is", async () => {
  const [store] = copyOfReference("single");
  const writer =
    await otherProcess(`globalThis.db = new (require("better-sqlite3"))(${JSON.stringify(databaseOf(store))});
    db.exec("PRAGMA cache_size = 1; BEGIN; UPDATE attr SET value = randomblob(9000)")`);
  writer.kill("SIGKILL");
  await once(writer, "exit");
  expect(existsSync(`${databaseOf(store)}-journal`)).toBe(true);
  const before = folderDigest(store);
  expect(await damageOf([store])).toEqual([]);
  expect(folderDigest(store)).toBe(before);
});

test.each([
  [
    "a row that is gone",
    "single",
    "store-row-missing",
    (store) => sql(store, "DELETE FROM obj WHERE oid = 65550"),
  ],
  [
    "all rows of objects gone",
    "single",
    "store-row-missing",
    (store) => sql(store, "DELETE FROM obj WHERE oid > 0"),
  ],
  [
    "the partition's row gone",
    "single",
    "store-row-missing",
    (store) => sql(store, "DELETE FROM obj WHERE pid > 0 AND oid = 0"),
  ],
  ["a data file that parity has", "raid5-4", "component-missing", (store) => rmSync(join(store, BIG))],
  [
    "a bucket that a mirror has",
    "mirror-2",
    "component-missing",
    (store) => rmSync(join(store, "dfiles/0e"), { recursive: true }),
  ],
  [
    "the FSCB's data file",
    "mirror-2",
    "fscb-damaged",
    (store) => rmSync(join(store, "dfiles/00/10000.10000")),
  ],
  [
    "an empty file of nobody's",
    "single",
    "orphan-empty",
    (store) => writeFileSync(join(store, "dfiles/3a/10000.1003a"), ""),
  ],
])("%s: repaired without loss, and undone exactly", async (_, name, code, damage) => {
  const [devices, undoFile] = [copyOfReference(name), join(scratchFolder(), "undo")];
  damage(devices[0]);
  const before = await snapshot(devices);
  expect(await codesOf(devices)).toContain(code);
  expect((await check({ devices, repair: "preen", undoFile })).remaining).toBe(0);
  expect(await damageOf(devices)).toEqual([]);
  expect(await readTree(devices)).toEqual(byPath(referenceTree(name)));
  await undo({ file: undoFile, devices });
  expect(await snapshot(devices)).toEqual(before);
});

test("a data file that nothing knows becomes a file in lost+found", async () => {
  const devices = copyOfReference("single");
  writeFileSync(join(devices[0], "dfiles/00/10000.10100"), "stray");
  expect((await check({ devices, repair: "all" })).remaining).toBe(0);
  expect((await readTree(devices)).get("/lost+found/#256")).toMatchObject({ size: 5, mode: "100600" });
});

test.each([
  ["symlink", (path, outside) => symlinkSync(outside, path)],
  ["FIFO", (path) => execFileSync("mkfifo", [path])],
  ["folder", (path) => mkdirSync(path)],
])("a %s in place of a data file is reported, and never opened for writing", async (_, make) => {
  const [devices, outside] = [copyOfReference("mirror-2"), join(scratchFolder(), "outside")];
  writeFileSync(outside, "mine");
  rmSync(join(devices[0], BIG));
  make(join(devices[0], BIG), outside);
  const { problems } = await check({ devices, repair: "all", scrub: true });
  expect(problems.map(({ code, repaired }) => [code, repaired])).toEqual([["store-file-foreign", false]]);
  expect(readFileSync(outside, "utf8")).toBe("mine");
});

test.each([
  ["is no database", (store) => writeFileSync(databaseOf(store), Buffer.alloc(9000, "junk"))],
  ["is empty", (store) => writeFileSync(databaseOf(store), "")],
  [
    "has an endless view for a table",
    (store) =>
      sql(
        store,
        "DROP TABLE obj; CREATE VIEW obj AS WITH RECURSIVE n(pid) AS (SELECT 1 UNION SELECT pid + 1 FROM n) SELECT pid, 0 AS oid FROM n",
      ),
  ],
  ["is gone", (store) => rmSync(databaseOf(store))],
])("a database that %s gives a clear error, and only --format touches it", async (_, damage) => {
  const [store] = copyOfReference("single");
  damage(store);
  const before = folderDigest(store);
  for (const mode of ["-n", "-y"])
    expect(await runFsck(mode, store)).toMatchObject({
      code: 8,
      stderr: expect.stringContaining("md/osd.db"),
    });
  expect(folderDigest(store)).toBe(before);
  expect((await runMkfs("--pid=65536", "--format", store)).code).toBe(0);
  expect((await check({ devices: [store] })).inodes).toBe(1);
});

test("values of the wrong SQL type are damage, not a crash", async () => {
  const devices = copyOfReference("single");
  sql(
    devices[0],
    "UPDATE attr SET value = 12 WHERE oid = 65550; UPDATE attr SET value = NULL WHERE oid = 65551; INSERT INTO obj VALUES ('x', 1.5, 0, 0), (65536, 'y', 0, 0)",
  );
  expect(await codesOf(devices)).toEqual(expect.arrayContaining(["inode-missing", "inode-wrong-length"]));
  expect((await check({ devices, repair: "all" })).remaining).toBe(0);
});

test("reading changes no byte", async () => {
  const devices = reference("crash-raid5-4");
  const before = folderDigest(...devices);
  expect((await runFsck("-n", "-y", "--scrub", "-z", join(devices[0], "undo"), ...devices)).code).toBe(4);
  expect(folderDigest(...devices)).toBe(before);
});
