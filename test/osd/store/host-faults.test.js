import {
  chownSync,
  cpSync,
  existsSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { INODE_ATTRIBUTE } from "../../../src/format/ids.js";
import { isRoot } from "../../../src/host/files.js";
import { check, mkfs, openDevice, replace } from "../../../src/index.js";
import { withDevices } from "../../../src/osd/open.js";
import { scanAll } from "../../support/osd-contract.js";
import { databaseOf, overwriteDatabase, sql } from "../../support/stores.js";
import { damageOf, snapshot } from "../../support/surgery.js";
import { copyOfReference, PID, scratchFolder } from "../../support/volumes.js";

/** `host.before(call, path)` runs ahead of each of these calls, and may throw. `host.type` is what statfs says. */
const host = vi.hoisted(() => ({ before: undefined }));
vi.mock("node:fs", async (original) => {
  const fs = await original();
  const calls = ["open", "lstat", "readdir", "readv", "write", "fsync", "mkdir", "rename", "link"].map(
    (call) => [
      `${call}Sync`,
      (target, ...rest) => {
        host.before?.(
          call,
          typeof target === "number" ? fs.readlinkSync(`/proc/self/fd/${target}`) : String(target),
        );
        return fs[`${call}Sync`](target, ...rest);
      },
    ],
  );
  const statfsSync = (path) => ({ ...fs.statfsSync(path), ...(host.type && { type: host.type }) });
  return { ...fs, ...Object.fromEntries(calls), statfsSync };
});
beforeEach(() => () => {
  host.type = undefined;
  host.before = undefined;
});

/** As Node reports them. */
const ERRORS = {
  EACCES: { code: "EACCES", errno: -13 },
  EIO: { code: "EIO", errno: -5 },
  EUCLEAN: { code: "Unknown system error -117", errno: -117 },
  EBADMSG: { code: "Unknown system error -74", errno: -74 },
};
const BIG = 0x1000en;
const MEDIUM = { kind: "medium", message: expect.stringContaining("dfiles/0e/10000.1000e") };

function fail(calls, pattern, error) {
  host.before = (call, path) => {
    if (calls.includes(call) && pattern.test(path)) throw Object.assign(new Error("injected"), error);
  };
}

async function openCopy() {
  const osd = await openDevice(copyOfReference("single")[0], { write: true });
  onTestFinished(() => osd.close());
  return osd;
}

test.each(Object.keys(ERRORS))(
  "%s on one data file, or its folder, is a medium error of that object alone",
  async (name) => {
    const osd = await openCopy();
    const sound = await scanAll(osd, PID, [INODE_ATTRIBUTE]);
    for (const calls of [["open"], ["readv", "write"]]) {
      fail(calls, /1000e$/, ERRORS[name]);
      await expect(osd.read(PID, BIG, 0n, 1)).rejects.toMatchObject(MEDIUM);
      await expect(osd.write(PID, BIG, 0n, Buffer.of(1))).rejects.toMatchObject(MEDIUM);
      expect(await osd.read(PID, 0x10002n, 0n, 1)).toHaveLength(1);
    }
    const marked = sound.map((object) =>
      object.id === BIG ? { ...object, length: 0n, records: { row: true, file: "unreadable" } } : object,
    );
    for (const pattern of [/1000e$/, /dfiles\/0e/]) {
      fail(["lstat", "readdir"], pattern, ERRORS[name]);
      expect(await scanAll(osd, PID, [INODE_ATTRIBUTE])).toEqual(marked);
      expect(await osd.stat(PID, BIG, [INODE_ATTRIBUTE])).toEqual(marked.find(({ id }) => id === BIG));
    }
    fail(["readdir"], /dfiles\/0e/, ERRORS[name]);
    expect(await scanAll(osd, PID, [INODE_ATTRIBUTE])).toEqual(sound);
  },
);

test("a fault that does not come again is no damage", async () => {
  const osd = await openCopy();
  for (const failing of ["open", "readv", "lstat"]) {
    host.before = (call) => {
      if (call !== failing) return;
      host.before = undefined;
      throw Object.assign(new Error("injected"), ERRORS.EIO);
    };
    expect(await osd.read(PID, BIG, 0n, 1)).toHaveLength(1);
    expect((await osd.stat(PID, BIG, [])).records).toBeUndefined();
    expect(host.before).toBeUndefined();
  }
});

test("after one fsync has failed, no flush succeeds, and no row is committed", async () => {
  const osd = await openCopy();
  await osd.create(PID, 0x20000n);
  fail(["fsync"], /20000$/, ERRORS.EIO);
  await expect(osd.flush()).rejects.toMatchObject({ kind: "io" });
  host.before = undefined;
  await expect(osd.flush()).rejects.toMatchObject({ kind: "io" });
  await expect(osd.write(PID, BIG, 0n, Buffer.of(1))).rejects.toMatchObject({ kind: "io" });
  await osd.close();
  expect(sql(osd.address, "SELECT oid FROM obj WHERE oid = 0x20000")).toEqual([]);
});

test("on FUSE, which syncfs does not reach, each of many files gets its own fsync", async () => {
  const osd = await openCopy();
  const synced = new Set();
  for (let oid = 0x20000n; oid < 0x20100n; oid++) await osd.create(PID, oid);
  host.type = 0x65735546;
  host.before = (call, path) => call === "fsync" && synced.add(path);
  await osd.flush();
  expect(synced.size).toBe(256 + 256);
});

test("no database is built while a folder of data files cannot be listed", async () => {
  const devices = copyOfReference("single");
  rmSync(databaseOf(devices[0]));
  fail(["readdir"], /dfiles\/0e/, ERRORS.EIO);
  await expect(check({ devices, repair: "all" })).rejects.toThrow("dfiles/0e cannot be listed");
  expect(existsSync(databaseOf(devices[0]))).toBe(false);
});

/** Copies of the store as a kill before each change of a name, and each fsync, would leave it. */
async function statesDuring(store, work) {
  const folder = scratchFolder();
  const states = [];
  const observe = (call, path) => {
    const isChange =
      ["fsync", "rename", "link"].includes(call) || (call === "mkdir" && /(md|dfiles|80)$/.test(path));
    if (!isChange || !path.startsWith(store) || !existsSync(store)) return;
    host.before = undefined;
    states.push(join(folder, String(states.length)));
    cpSync(store, states.at(-1), { recursive: true });
    host.before = observe;
  };
  host.before = observe;
  await work();
  host.before = undefined;
  return states;
}

test("a new store that is interrupted at any step is blank or whole", async () => {
  const store = join(scratchFolder(), "new");
  const format = (osd) => osd.format({ capacity: 0n, osdname: Buffer.from("name") });
  const states = await statesDuring(store, () =>
    withDevices([store], { write: true, blank: true }, ([osd]) => format(osd)),
  );
  // What SQLite leaves when it is killed or the disk fills, now and in the first release.
  for (const [name, bytes] of [
    ["osd.db.new", "half"],
    ["osd.db", ""],
  ]) {
    states.push(`${store}-${name}`);
    mkdirSync(join(states.at(-1), "md"), { recursive: true });
    writeFileSync(join(states.at(-1), "md", name), bytes);
  }
  const names = new Set();
  for (const state of states) {
    await withDevices([state], { write: true, blank: true }, async ([osd]) => {
      names.add(String((await osd.identify()).osdname));
      expect(await osd.listPartitions()).toEqual([]);
      await format(osd);
    });
    expect(readdirSync(join(state, "md"))).toEqual(["osd.db"]);
  }
  expect(names).toEqual(new Set(["", "name"]));
});

test("replace finishes without --force after the new store's disk was full", async () => {
  const devices = copyOfReference("mirror-2").slice(0, 1);
  const replacements = [join(scratchFolder(), "new")];
  for (const [call, pattern] of [
    ["mkdir", /dfiles\/80/],
    ["fsync", /osd\.db\.new/],
  ]) {
    fail([call], pattern, { code: "ENOSPC" });
    await expect(replace({ devices, replacements })).rejects.toMatchObject({
      hint: expect.stringContaining("Make room"),
    });
  }
  host.before = undefined;
  await replace({ devices, replacements });
  expect(await damageOf([...devices, ...replacements])).toEqual([]);
});

test("a rebuild that is interrupted at any step loses nothing, and is finished by the next", async () => {
  const [store] = copyOfReference("single");
  const sound = await snapshot([store]);
  overwriteDatabase(store, 0, Buffer.alloc(4096));
  const old = readFileSync(databaseOf(store));
  const states = await statesDuring(store, () => check({ devices: [store], repair: "all" }));
  expect(states.length).toBeGreaterThan(3);
  for (const state of states) {
    expect((await check({ devices: [state], repair: "all" })).remaining).toBe(0);
    expect(await snapshot([state])).toEqual(sound);
    expect(readFileSync(`${databaseOf(state)}.damaged`).equals(old)).toBe(true);
  }
});

test.skipIf(!isRoot())("what root creates in another user's store is that user's", async () => {
  const store = join(scratchFolder(), "theirs");
  mkdirSync(store);
  chownSync(store, 1234, 4321);
  await mkfs({ pid: PID, devices: [{ device: store, format: true }] });
  for (const part of ["md", "dfiles/02"]) rmSync(join(store, part), { recursive: true });
  expect((await check({ devices: [store], repair: "all" })).remaining).toBe(0);
  const owners = readdirSync(store, { recursive: true }).map((path) => lstatSync(join(store, path)));
  expect(new Set(owners.map(({ uid, gid }) => `${uid}:${gid}`))).toEqual(new Set(["1234:4321"]));
});

test("a flush of many files reaches a bucket on another file system", async ({ skip }) => {
  const [store] = copyOfReference("single");
  const isElsewhere = (folder) => existsSync(folder) && statSync(folder).dev !== statSync(store).dev;
  const elsewhere = [tmpdir(), "/dev/shm"].find(isElsewhere);
  skip(!elsewhere);
  const bucket = join(store, "dfiles/0e");
  const moved = mkdtempSync(join(elsewhere, "exofs-bucket-"));
  onTestFinished(() => rmSync(moved, { recursive: true }));
  cpSync(bucket, moved, { recursive: true });
  rmSync(bucket, { recursive: true });
  symlinkSync(moved, bucket);
  const opened = [];
  await withDevices([store], { write: true }, async ([osd]) => {
    host.before = (call, path) =>
      call === "open" && !path.includes("/10000.") && opened.push(statSync(path).dev);
    for (let oid = 0x20000n; oid < 0x20100n; oid++) await osd.create(PID, oid);
    await osd.flush();
    host.before = undefined;
  });
  expect(opened).toEqual(expect.arrayContaining([statSync(store).dev, statSync(moved).dev]));
});
