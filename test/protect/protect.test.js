import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { decodeBackup, encodeBackup } from "../../src/format/backup-inode.js";
import { BACKUP_INODE_ATTRIBUTE, objectIdOf } from "../../src/format/ids.js";
import {
  check,
  extract,
  inodeInfo,
  list,
  mkfs,
  protect,
  replace,
  setLayout,
  undo,
  volumeInfo,
} from "../../src/index.js";
import { runExofs } from "../support/commands.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { byPath, readTree } from "../support/read-tree.js";
import {
  cloneAll,
  failing,
  INO,
  InjectedFailure,
  inMemory,
  Surgery,
  snapshot,
  snapshotOfContent,
} from "../support/surgery.js";
import { copyOfReference, PID, reference, referenceTree, scratchFolder } from "../support/volumes.js";

const allCodes = async (devices) => (await check({ devices, scrub: true })).problems.map(({ code }) => code);
const flawsOf = async (devices) => (await list({ devices, recursive: true, onPath() {} })).flaws;

async function protectedCopy(name) {
  const devices = await inMemory(name);
  await protect({ devices });
  return devices;
}

async function expectSurvives(osds, gone, tree) {
  const devices = cloneAll(osds).filter((_, index) => !gone.includes(index));
  expect([await readTree(devices), await flawsOf(devices)]).toEqual([tree, []]);
  const replacements = gone.map((index) => new MemoryOsd(`new${index}`));
  expect((await replace({ devices, replacements })).casualties).toEqual([]);
  const whole = [...devices, ...replacements];
  expect([await readTree(whole), await allCodes(whole)]).toEqual([tree, []]);
}

const choices = (count, size) =>
  [...Array(count).keys()].flatMap((a) => (size === 1 ? [[a]] : [...Array(a).keys()].map((b) => [b, a])));

test.each([
  ["raid5-4", choices(4, 1)],
  ["raid5-groups-8", choices(8, 1)],
  ["raid6-5", choices(5, 2)],
  ["raid6-6", choices(6, 2)],
  [
    "raid5-mirror-6",
    [
      [0, 1],
      [2, 3, 4],
      [1, 4, 5],
    ],
  ],
  ["history-raid5-4", choices(4, 1)],
])("%s loses nothing with its devices, degraded or replaced", async (name, losses) => {
  const osds = await protectedCopy(name);
  for (const gone of losses) await expectSurvives(osds, gone, byPath(referenceTree(name)));
});

test("mkfs writes backup inodes, the same each time, also for files that end in zeros", async () => {
  const rootdir = scratchFolder();
  for (const size of [0, 1, 5000, 70000, 300000]) {
    writeFileSync(join(rootdir, `zeros-${size}`), Buffer.alloc(size).fill(1, 0, size >> 1));
    writeFileSync(join(rootdir, `ones-${size}`), Buffer.alloc(size, 1));
  }
  const make = async (options) => {
    const osds = ["a", "b", "c", "d"].map((name) => new MemoryOsd(name));
    const devices = osds.map((device) => ({ device, format: true, osdname: device.address }));
    await mkfs({ pid: PID, raid: 6, time: 1e9, devices, ...options });
    return osds;
  };
  for (const options of [{}, { rootdir }]) {
    const osds = await make(options);
    expect([await snapshot(osds), (await protect({ devices: osds })).updated]).toEqual([
      await snapshot(await make(options)),
      0,
    ]);
    for (const gone of choices(4, 2)) await expectSurvives(osds, gone, await readTree(osds));
  }
});

test("a short hole that the driver left is no reason for doubt, whichever device is lost", async () => {
  const osds = await inMemory("raid5-4");
  const surgery = await Surgery.on(osds);
  await surgery.write(12n, 4096n, Buffer.alloc(4096));
  await surgery.copies(12n, 1)[0].truncate(PID, objectIdOf(12n), 0n);
  await surgery.write(11n, 0n, Buffer.alloc(4096));
  await surgery.copies(11n)[0].truncate(PID, objectIdOf(11n), 0n);
  await surgery.setInode(12n, { size: 12288n });
  for (const osd of osds)
    if (osd.peek(objectIdOf(12n)).length > 4096n) await osd.truncate(PID, objectIdOf(12n), 4096n);
  await protect({ devices: osds });
  for (const gone of choices(4, 1)) await expectSurvives(osds, gone, await readTree(osds));
});

test("it changes nothing else, counts in a dry run, finishes after an interruption, and can be undone", async () => {
  const devices = await inMemory("raid5-4");
  const undoFile = join(scratchFolder(), "undo");
  const before = await snapshot(devices);
  const { updated, inodes } = await protect({ devices, dryRun: true });
  expect([updated, await allCodes(devices), await snapshot(devices)]).toEqual([
    inodes,
    ["spares-lacking"],
    before,
  ]);
  // A new generation takes two writes to each device.
  await expect(
    protect({ devices: failing(devices, 2 * devices.length + 20, { staysDown: true }).osds, undoFile }),
  ).rejects.toThrow(InjectedFailure);
  expect((await protect({ devices, undoFile })).updated).toBe(inodes - 20);
  expect([await allCodes(devices), (await volumeInfo({ devices })).unprotectedInodes]).toEqual([[], 0]);
  const after = await snapshotOfContent(devices);
  for (const object of after.flatMap(Object.values))
    object.attributes = object.attributes.filter((one) => !one.startsWith("65539/257="));
  expect(after).toEqual(before);
  await undo({ file: undoFile, devices });
  expect(await snapshot(devices)).toEqual(before);
});

test("it refuses a volume with problems, and says where a layout has no backup inodes", async () => {
  await expect(protect({ devices: await inMemory("crash-raid5-4") })).rejects.toThrow("has 21 problems");
  for (const [name, words] of [
    ["mirror-2", "needs no"],
    ["raid0-3", "can have no"],
    ["raid5-4", "Would write backups for"],
  ])
    expect(await runExofs("protect", "-n", ...reference(name))).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(words),
    });
});

test("a backup inode never outranks the primary copy, and data that has changed since gives the size", async () => {
  for (const content of ["hi", "hello, exofs, and more"]) {
    const osds = await protectedCopy("raid5-4");
    const surgery = await Surgery.on(osds);
    await osds[0].truncate(PID, objectIdOf(INO.hello), 0n);
    await surgery.setInode(INO.hello, { size: BigInt(content.length), mode: 0o100600, ctime: 2e9 });
    await surgery.write(INO.hello, 0n, Buffer.from(content));
    const right = (await readTree(osds)).get("/hello.txt");
    expect([right.mode, await allCodes(osds)]).toEqual(["100600", ["spares-lacking"]]);
    expect((await readTree(osds.slice(1))).get("/hello.txt")).toEqual({ ...right, mode: "100644" });
    expect(new Set((await flawsOf(osds.slice(1))).map(({ kind, inode }) => `${kind} ${inode}`))).toEqual(
      new Set(["inferred 4"]),
    );
  }
});

test("an inode that is gone or damaged comes back from its backup", async () => {
  const osds = await protectedCopy("raid5-4");
  const surgery = await Surgery.on(osds);
  const before = await snapshotOfContent(osds);
  for (const ino of [INO.root, INO.shortLink, INO.null, INO.sparse]) await surgery.dropInode(ino);
  expect((await check({ devices: osds, repair: "preen" })).remaining).toBe(0);
  await surgery.setInode(INO.big, { mode: 0 });
  await surgery.setInode(INO.file40000, { size: 5n });
  await surgery.setInode(INO.deep, { mode: 0o100644 });
  expect([await readTree(osds), await flawsOf(osds)]).toEqual([byPath(referenceTree("raid5-4")), []]);
  await check({ devices: osds, repair: "all" });
  expect(await snapshotOfContent(osds)).toEqual(before);
});

test("repairs and layouts keep the backup inodes up to date", async () => {
  const osds = await protectedCopy("raid6-5");
  const surgery = await Surgery.on(osds);
  await surgery.setEntry(INO.root, "deep", { ino: 0n });
  await surgery.dropObject(INO.big, surgery.copies(INO.big, 1));
  await check({ devices: osds, repair: "preen" });
  const layout = { kind: "moving-window", deviceCount: 3 };
  await setLayout({ devices: osds, inode: INO.b, layout });
  expect(await allCodes(osds)).toEqual([]);
  const devices = osds.filter((osd) => osd !== surgery.copies(INO.b)[0]);
  expect((await inodeInfo({ devices, inode: INO.b })).layouts.directory).toEqual(layout);
});

test("a backup inode shows a truncation that leaves no other trace", async () => {
  const osds = await protectedCopy("raid5-4");
  for (const osd of osds) await osd.truncate(PID, objectIdOf(INO.big), 0n);
  const { flaws } = await extract({ devices: osds, inode: INO.big, to: scratchFolder() });
  expect(flaws).toMatchObject([{ kind: "lost" }]);
});

test("a backup inode with any byte changed, or of another inode, counts as none", async () => {
  const spare = {
    inode: Buffer.alloc(64, 3),
    layouts: { file: Buffer.of(1, 2) },
    lengths: [1n, 2n, 3n],
    endsInData: true,
  };
  const bytes = encodeBackup(7n, spare);
  expect([decodeBackup(7n, bytes), decodeBackup(8n, bytes)]).toEqual([spare, undefined]);
  for (const at of bytes.keys()) {
    expect(decodeBackup(7n, Buffer.from(bytes).fill(bytes[at] ^ 1, at, at + 1))).toBeUndefined();
    expect(decodeBackup(7n, bytes.subarray(0, at))).toBeUndefined();
  }
  const osds = await protectedCopy("raid5-4");
  const surgery = await Surgery.on(osds);
  await surgery.setAttribute(INO.big, BACKUP_INODE_ATTRIBUTE, bytes, surgery.copies(INO.big, 1));
  expect(await allCodes(osds)).toEqual(["spares-lacking"]);
});

test("the commands say what survives, and that backup inodes are read", async () => {
  const devices = copyOfReference("raid5-4");
  expect((await runExofs("info", ...devices)).stdout).toMatch(
    /file data survives.*\n.*without an up-to-date backup inode/,
  );
  const listing = (await runExofs("ls", "-R", "--json", ...devices)).stdout;
  expect((await runExofs("protect", ...devices)).code).toBe(0);
  expect((await runExofs("info", ...devices)).stdout).toMatch("all have backup inodes");
  expect(await runExofs("ls", "-R", "--json", ...devices.slice(1))).toMatchObject({
    code: 0,
    stdout: listing,
    stderr: expect.stringMatching("from their backups"),
  });
});
