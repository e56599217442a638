import { describe, expect, test } from "vitest";
import { SINGLE_DEVICE_MAP } from "../../src/format/data-map.js";
import {
  DIRECTORY_LAYOUT_ATTRIBUTE,
  FILE_LAYOUT_ATTRIBUTE,
  FSCB_OID,
  objectIdOf,
  TABLE_OID,
} from "../../src/format/ids.js";
import { encodeLayoutAttribute } from "../../src/format/layout-attribute.js";
import { check } from "../../src/fsck/check.js";
import { mkfs } from "../../src/mkfs/mkfs.js";
import { OsdError } from "../../src/osd/errors.js";
import { editTable } from "../support/damage-cases.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { byPath, readTree } from "../support/read-tree.js";
import {
  codesOf,
  damageOf,
  INO,
  inMemory,
  Surgery,
  snapshot,
  withoutSpareNotes,
} from "../support/surgery.js";
import { CLEAN, CRASHED, copyOfReference, PID, reference, referenceTree } from "../support/volumes.js";

const rotated = (list) => [...list.slice(1), list[0]];

/** -y must find these codes and write nothing. */
async function expectLeftAlone(devices, codes) {
  const before = await snapshot(devices);
  const { problems, repaired } = await check({ devices, repair: "all", scrub: true });
  expect(problems.map(({ code }) => code)).toEqual(expect.arrayContaining(codes));
  expect([
    repaired,
    problems.filter(({ severity, noRepair }) => severity === "problem" && !noRepair),
  ]).toEqual([0, []]);
  expect(await snapshot(devices)).toEqual(before);
}

describe("the reference volumes", () => {
  test.each(CLEAN)("%s is clean, data included, with its devices in any order", async (name) => {
    for (const devices of [rotated(reference(name)), reference(name).toReversed()])
      expect(await codesOf(devices, { scrub: true })).toEqual([]);
  });

  test("the driver's bad parity is exactly two stripes, which only a scrub sees", async () => {
    const devices = reference("raid5-4-bad-parity");
    expect(await codesOf(devices)).toEqual([]);
    const { problems } = await check({ devices, scrub: true });
    expect(withoutSpareNotes(problems).map(({ code, path, stripe }) => `${code} ${path} ${stripe}`)).toEqual([
      "parity-mismatch /sparse.bin 81",
      "parity-mismatch /hole-first.bin 5",
    ]);
  });

  test.each(CRASHED)("%s has its known damage, and repair keeps every file", async (name) => {
    const devices = copyOfReference(name);
    const { problems } = await check({ devices });
    const orphans = problems.filter(({ code }) => code === "orphan").map(({ inode }) => inode);
    expect(withoutSpareNotes(problems).filter(({ code }) => code !== "orphan")).toMatchObject([
      { code: "entry-dangling", path: Buffer.from("/sizes/8192"), inode: 11n },
    ]);
    expect([orphans.includes(14n), orphans.length]).toEqual([true, name === "crash-v0" ? 19 : 20]);

    expect(await check({ devices, repair: "preen" })).toMatchObject({
      repaired: orphans.length,
      remaining: 1,
    });
    expect(await check({ devices, repair: "all" })).toMatchObject({
      repaired: 1,
      remaining: 0,
      version: name === "crash-v0" ? 0 : 1,
    });
    expect(await damageOf(devices)).toEqual([]);
    const tree = await readTree(devices);
    const byInode = new Map([...tree.values()].map((row) => [row.ino, row]));
    expect(tree.get("/lost+found/#14").ino).toBe(14);
    for (const [path, { ino, sha256, target }] of byPath(referenceTree(name, "before.jsonl"))) {
      const now = byInode.get(ino);
      if (path !== "/sizes/8192") expect([now.sha256, now.target], path).toEqual([sha256, target]);
    }
  });
});

describe("devices", () => {
  test.each(["mirror-2", "raid5-4", "raid5-groups-8", "raid6-5"])(
    "with a member of %s missing, nothing else is reported",
    async (name) => {
      const osds = await inMemory(name);
      for (const gone of osds.keys())
        expect(await codesOf(osds.toSpliced(gone, 1), { scrub: true })).toEqual(["device-missing"]);
    },
  );

  test("without redundancy, what is out of reach is not taken for damage", async () => {
    const osds = await inMemory("raid0-3");
    for (const gone of osds.keys())
      expect(await codesOf(osds.toSpliced(gone, 1))).toEqual(["device-missing"]);
  });

  test("with a member missing, damage is found and not repaired", async () => {
    await expectLeftAlone((await inMemory("crash-raid5-4")).slice(1), [
      "device-missing",
      "entry-dangling",
      "orphan",
    ]);
  });

  test("a stranger, a copy and a blank device each stop all repairs", async () => {
    const osds = await inMemory("crash-raid5-4");
    await expectLeftAlone(
      [...(await inMemory("single")).map((osd) => osd.clone("other")), ...osds],
      ["device-stranger"],
    );
    await expectLeftAlone([...osds, osds[1].clone("copy")], ["device-duplicate"]);
    await expectLeftAlone([...osds, new MemoryOsd("blank")], ["device-stranger"]);
  });

  test("a member that has been formatted anew under its old name is not overwritten", async () => {
    for (const version of [0, 1]) {
      const osds = await inMemory("mirror-2");
      await mkfs({ pid: PID, version, devices: [{ device: osds[1] }] });
      await expectLeftAlone(osds, ["device-stale"]);
    }
  });

  test("a map that all devices have and the inodes contradict", async () => {
    const osds = await inMemory("raid10-6");
    for (const osd of osds) await editTable(osd, (table) => Object.assign(table.dataMap, { mirrorCount: 2 }));
    await expectLeftAlone(osds, ["map-contradicted"]);
  });

  test("one member of several is never turned into a volume of its own", async () => {
    const [osd] = await inMemory("raid5-4");
    await osd.remove(PID, TABLE_OID);
    await expectLeftAlone([osd], ["table-unusable"]);
    await osd.remove(PID, FSCB_OID);
    await expectLeftAlone([osd], ["table-unusable"]);
  });

  test("a newer format is left alone", async () => {
    const osds = await inMemory("crash-single");
    await osds[0].write(PID, FSCB_OID, 16n, Buffer.of(2));
    await expectLeftAlone(osds, ["version-unknown"]);
  });

  test("a partition that holds no exofs is not turned into one", async () => {
    const osd = new MemoryOsd("other");
    await osd.createPartition(PID);
    for (const oid of [FSCB_OID, objectIdOf(INO.root)])
      await osd.create(PID, oid).then(() => osd.write(PID, oid, 0n, Buffer.alloc(40, "data")));
    const before = await snapshot([osd]);
    for (const pid of [undefined, PID])
      await expect(check({ devices: [osd], pid, repair: "all" })).rejects.toThrow(/no exofs/);
    expect(await snapshot([osd])).toEqual(before);
  });

  test("a device that fails to read is an error, and never a reason to repair", async () => {
    const osds = await inMemory("mirror-2");
    const before = await snapshot(osds);
    const read = osds[0].read;
    osds[0].read = (pid, oid, ...rest) =>
      oid === objectIdOf(INO.many)
        ? Promise.reject(new OsdError("io", "osd0", "timed out"))
        : read.call(osds[0], pid, oid, ...rest);
    await expect(check({ devices: osds, repair: "all" })).rejects.toThrow("timed out");
    osds[0].read = read;
    expect(await snapshot(osds)).toEqual(before);
  });
});

describe("layout attributes", () => {
  test("a moving window is healthy, and an explicit layout is a note", async () => {
    const osds = await inMemory("single");
    const surgery = await Surgery.on(osds);
    await surgery.setAttribute(
      INO.b,
      DIRECTORY_LAYOUT_ATTRIBUTE,
      encodeLayoutAttribute({ kind: "moving-window", deviceCount: 1 }),
    );
    expect(await codesOf(osds)).toEqual([]);
    await surgery.setAttribute(
      INO.big,
      FILE_LAYOUT_ATTRIBUTE,
      encodeLayoutAttribute({ kind: "explicit", dataMap: SINGLE_DEVICE_MAP, devices: [0] }),
    );
    expect(await check({ devices: osds })).toMatchObject({
      remaining: 0,
      problems: [{ code: "layout-explicit", severity: "note" }],
    });
  });

  test("an inode with an unknown function is never altered, though it gets a name", async () => {
    const osds = await inMemory("raid5-4");
    const surgery = await Surgery.on(osds);
    await surgery.scribble(INO.big, 0n, Buffer.from("parity is wrong now"));
    await surgery.setInode(INO.big, { size: 1n, links: 7 });
    await surgery.setAttribute(INO.big, FILE_LAYOUT_ATTRIBUTE, Buffer.of(7, 0, 0, 0));
    await surgery.setEntry(INO.root, "big.bin", { ino: 0n });
    const stored = async () =>
      (await snapshot(osds)).map((device) => device[`${PID}/${objectIdOf(INO.big)}`]);
    const before = await stored();
    await check({ devices: osds, repair: "all", scrub: true });
    expect(await stored()).toEqual(before);
    expect(await codesOf(osds)).toEqual(["layout-unknown", "link-count-wrong"]);
  });
});

describe("lost+found", () => {
  test("an orphaned subtree keeps its names, and a name that is taken is stepped around", async () => {
    const osds = await inMemory("raid5-4");
    const surgery = await Surgery.on(osds);
    await surgery.setEntry(INO.root, "deep", { ino: 0n });
    await surgery.setEntries(INO.root, (entries) =>
      entries.map((entry) => (entry.ino === INO.a ? { ...entry, name: Buffer.from("lost+found") } : entry)),
    );
    await surgery.addEntry(INO.a, "#34", INO.hello, 1);
    await check({ devices: osds, repair: "all" });
    const tree = await readTree(osds);
    expect([tree.get("/lost+found/#34").ino, tree.get("/lost+found/#34.1/d/d/d/d/d/d").ino]).toEqual([4, 40]);
  });

  test("-p adopts nothing and lowers no count while a damaged chunk may hide names", async () => {
    const osds = await inMemory("single");
    await (await Surgery.on(osds)).write(INO.many, 0n, Buffer.alloc(4096, 0xff));
    const before = await snapshot(osds);
    const { problems } = await check({ devices: osds, repair: "preen" });
    expect(problems.find(({ code }) => code === "link-count-wrong").noRepair).toMatch(/chunk-damaged/);
    expect(await snapshot(osds)).toEqual(before);
  });
});
