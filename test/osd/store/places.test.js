import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { pathBytes, pathText } from "../../../src/host/path-bytes.js";
import { check, mkfs, survey, upgrade } from "../../../src/index.js";
import { binPath, runMkfs } from "../../support/commands.js";
import { byPath, readTree } from "../../support/read-tree.js";
import { columnsOf, databaseOf, sql } from "../../support/stores.js";
import { damageOf } from "../../support/surgery.js";
import { copyOfReference, folderDigest, PID, referenceTree, scratchFolder } from "../../support/volumes.js";

const format = (device, options) => mkfs({ pid: PID, devices: [{ device, format: true }], ...options });
const bash = (script, cwd) =>
  execFileSync("bash", ["-ec", script, "-", ...["mkfs.exofs", "exofs-fsck", "exofs"].map(binPath)], {
    cwd,
    encoding: "utf8",
  });

test("an upstream store keeps its schema through every job, until another is asked for", async () => {
  const devices = copyOfReference("upstream-single");
  for (const version of [0, 1]) await upgrade({ devices, version });
  expect(await damageOf(devices)).toEqual([]);
  expect(await readTree(devices)).toEqual(byPath(referenceTree("upstream-single")));
  await mkfs({ pid: PID, devices: [{ device: devices[0] }] });
  await format(devices[0]);
  expect(columnsOf(devices[0])).toBe(3);
  const { stdout } = await runMkfs("--pid=65536", "--format", "--store-schema=2012", devices[0]);
  expect([stdout, columnsOf(devices[0])]).toEqual([expect.stringContaining("2012 schema"), 4]);
  await expect(format(devices[0], { storeSchema: "other" })).rejects.toThrow("unknown store schema");
  await expect(
    mkfs({ pid: PID, devices: [{ device: devices[0] }], storeSchema: "upstream" }),
  ).rejects.toThrow("would be ignored");
});

test("a stored system ID causes no repair, and a tombstone is no attribute", async () => {
  const devices = copyOfReference("single");
  sql(
    devices[0],
    `INSERT INTO attr VALUES (0, 0, -1879048191, 3, randomblob(20)),
    (65536, 65550, 65539, 2, x'0000${Buffer.from("removed").toString("hex")}')`,
  );
  expect((await check({ devices })).problems).toEqual([]);
});

test.each([
  ["an empty folder", (path) => mkdirSync(path), "has none of their data files"],
  [
    "the empty folders that a target has made",
    (path) => mkdirSync(join(path, "00"), { recursive: true }),
    "has none",
  ],
  ["nothing", () => {}, "has none of their data files"],
  ["a symlink that leads nowhere", (path) => symlinkSync("../unmounted", path), "dfiles is a symlink"],
])("a store with %s for dfiles is refused and left alone", async (_, make, message) => {
  const devices = copyOfReference("mirror-2");
  const path = join(devices[1], "dfiles");
  const away = join(scratchFolder(), "away");
  const before = folderDigest(...devices);
  renameSync(path, away);
  make(path);
  await expect(check({ devices, repair: "all" })).rejects.toThrow(message);
  await expect(mkfs({ pid: PID, devices: [{ device: devices[1] }] })).rejects.toThrow(message);
  rmSync(path, { recursive: true, force: true });
  renameSync(away, path);
  expect(folderDigest(...devices)).toBe(before);
});

test("a database on a disk that is not mounted is not rebuilt", async () => {
  const devices = copyOfReference("single");
  rmSync(databaseOf(devices[0]));
  symlinkSync("../../unmounted/osd.db", databaseOf(devices[0]));
  await expect(check({ devices, repair: "all" })).rejects.toThrow(
    "md/osd.db is a symlink that leads nowhere",
  );
});

test("the rows that an interrupted mkfs leaves without data files do not stop the next", async () => {
  const [device] = copyOfReference("single");
  sql(device, "DELETE FROM obj WHERE oid = 65536");
  bash("rm dfiles/*/*", device);
  await mkfs({ pid: PID, devices: [{ device }] });
  expect(await damageOf([device])).toEqual([]);
});

function toPanasas(store, suffix = "") {
  renameSync(join(store, "dfiles"), join(store, "old"));
  for (const name of readdirSync(join(store, "old"), { recursive: true }).filter((path) =>
    path.includes("."),
  )) {
    const path = join(store, "dfiles/65536", `${BigInt(`0x${name.split(".")[1]}`)}${suffix}`);
    mkdirSync(dirname(path), { recursive: true });
    renameSync(join(store, "old", name), path);
  }
  rmSync(join(store, "old"), { recursive: true });
}

test("a store with the Panasas layout is read, repaired and formatted in that layout", async () => {
  const devices = copyOfReference("mirror-2");
  toPanasas(devices[0]);
  expect(await readTree(devices.slice(0, 1))).toEqual(byPath(referenceTree("mirror-2")));
  for (const part of ["dfiles/65536/65550", "md/osd.db"]) rmSync(join(devices[0], part));
  expect((await check({ devices, repair: "all", scrub: true })).remaining).toBe(0);
  expect(await readTree(devices.slice(0, 1))).toEqual(byPath(referenceTree("mirror-2")));
  await format(devices[0], { pid: 70000n });
  expect(readdirSync(join(devices[0], "dfiles"), { recursive: true }).sort()).toEqual([
    "65536",
    "70000",
    "70000/65536",
    "70000/65537",
    "70000/65538",
  ]);
});

test("a store with the layout of the Panasas simulator is only read", async () => {
  const devices = copyOfReference("single");
  toPanasas(devices[0], "/data");
  expect(await damageOf(devices)).toEqual([]);
  expect(await readTree(devices)).toEqual(byPath(referenceTree("single")));
  await expect(check({ devices, repair: "all" })).rejects.toMatchObject({ kind: "read-only" });
});

test("a path with .. means what it means to the kernel", async () => {
  const [store] = copyOfReference("single");
  const top = dirname(store);
  const before = folderDigest(store);
  mkdirSync(join(top, "deep/x"), { recursive: true });
  symlinkSync("deep/x", join(top, "link"));
  await format(`${top}/link/../osd0`);
  expect(existsSync(databaseOf(join(top, "deep/osd0")))).toBe(true);
  expect((await survey({ where: [`${top}/link/..`] })).devices).toMatchObject([
    { address: `${top}/link/../osd0` },
  ]);
  await expect(format(`${top}/absent/../osd0`)).rejects.toThrow("does not exist");
  expect(folderDigest(store)).toBe(before);
});

test("any bytes survive as a path", () => {
  for (const hex of ["61e9", "f09f9280ff", "edb280", "c3a9c3", "efbfbd80"])
    expect(pathBytes(pathText(Buffer.from(hex, "hex"))).toString("hex")).toBe(hex);
});

test("a store whose path is not UTF-8 is made, scanned and checked", () => {
  const cwd = scratchFolder();
  const output = bash(
    `mkdir $'\\xff'; cd $'\\xff'; node "$1" -q --pid=65536 --format --mirrors=1 $'caf\\xe9' $'caf\\xe8 ?#%41'
     node "$2" -n --scan . $'caf\\xe9'; ls -b; cd ..; rm -r $'\\xff'`,
    cwd,
  );
  expect(output).toMatch(/clean \(version 1, 2 devices.*\ncaf\\350.*\ncaf\\351\n$/);
});

test("a limit of 256 open files is enough for 24 devices", () => {
  const cwd = scratchFolder();
  mkdirSync(join(cwd, "tree"));
  for (let index = 0; index < 60; index++)
    writeFileSync(join(cwd, `tree/${index}`), Buffer.alloc(100_000, index));
  const output = bash(
    `ulimit -n 256; node "$1" -q --pid=65536 --format --raid=6 --rootdir tree osd{1..24}
     node "$2" -n --scrub osd*; node "$3" extract --to out --scan . 2>&1; diff -r tree out`,
    cwd,
  );
  expect(output).toContain("clean, data included");
});
