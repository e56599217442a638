import { execFileSync } from "node:child_process";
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
import { expect, onTestFinished, test } from "vitest";
import { check, mkfs, openDevice, undo } from "../../../src/index.js";
import { runFsck, runMkfs } from "../../support/commands.js";
import { scanAll } from "../../support/osd-contract.js";
import { byPath, readTree } from "../../support/read-tree.js";
import { databaseOf, otherProcess, sql } from "../../support/stores.js";
import { codesOf, damageOf, snapshot } from "../../support/surgery.js";
import {
  copyOfReference,
  folderDigest,
  PID,
  reference,
  referenceTree,
  scratchFolder,
} from "../../support/volumes.js";

const BIG = "dfiles/0e/10000.1000e";

test.each([
  ["fresh-single", undefined],
  ["upstream-single", "upstream"],
])("a new store has the folders, schema and rows of the target that wrote %s", async (name, storeSchema) => {
  const ours = join(scratchFolder(), "osd0");
  const theirs = copyOfReference(name)[0];
  const [{ value: osdname }] = sql(theirs, "SELECT value FROM attr WHERE pid = 0 AND number = 9");
  await mkfs({ pid: PID, storeSchema, devices: [{ device: ours, format: true, osdname }] });
  sql(
    theirs,
    "DELETE FROM obj WHERE oid > 65538; DELETE FROM attr WHERE oid > 65538 OR (pid > 0 AND oid = 0)",
  );
  const listing = (store) =>
    readdirSync(store, { recursive: true })
      .filter((path) => !/\.100(?!0[012])/.test(path))
      .sort();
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
  const devices = copyOfReference(name);
  const undoFile = join(scratchFolder(), "undo");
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
  const devices = copyOfReference("mirror-2");
  const outside = join(scratchFolder(), "outside");
  writeFileSync(outside, "mine");
  rmSync(join(devices[0], BIG));
  make(join(devices[0], BIG), outside);
  const { problems } = await check({ devices, repair: "all", scrub: true });
  expect(problems.map(({ code, repaired }) => [code, repaired])).toEqual([["store-file-foreign", false]]);
  expect(readFileSync(outside, "utf8")).toBe("mine");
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
