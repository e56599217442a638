import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { FSCB_OID, objectIdOf } from "../../src/format/ids.js";
import { check, extract, replace, setLayout, undo } from "../../src/index.js";
import { eventCountAttribute } from "../../src/volume/members/event-count.js";
import { runExofs } from "../support/commands.js";
import { MemoryOsd, showingHoles } from "../support/memory-osd.js";
import { byPath, readTree } from "../support/read-tree.js";
import {
  cloneAll,
  codesOf,
  damageOf,
  failing,
  INO,
  InjectedFailure,
  inMemory,
  LONG_RUN_SEEDS,
  Surgery,
  snapshot,
  withoutSpareNotes,
} from "../support/surgery.js";
import { HISTORIES, PID, reference, referenceTree, scratchFolder } from "../support/volumes.js";

async function withOld(name, ...old) {
  const now = await inMemory(name);
  const then = await inMemory(`${name}/then`);
  return now.map((osd, device) => (old.includes(device) ? then[device] : osd));
}

async function expectCurrent(name, devices) {
  const tree = await readTree(devices);
  const rows = byPath(referenceTree(name));
  for (const [path, { sha256, target, ino }] of rows)
    expect(tree.get(path), path).toMatchObject({ ino, ...(sha256 && { sha256 }), ...(target && { target }) });
  expect([...tree.keys()].filter((path) => !rows.has(path) && !path.startsWith("/lost+found"))).toEqual([]);
  return tree;
}

const staleOf = async (devices) =>
  withoutSpareNotes((await check({ devices })).problems).map(({ code, device }) => `${code} ${device}`);

describe.each(HISTORIES)("%s", (name) => {
  test("each state is clean", async () => {
    for (const state of [name, `${name}/then`])
      expect(await codesOf(await inMemory(state), { scrub: true })).toEqual([]);
  });

  test("any stale member is named in any order, read around, left alone by -p, and repaired by one -y", async () => {
    for (const old of (await inMemory(name)).keys()) {
      const osds = await withOld(name, old);
      for (const devices of [osds, osds.toReversed()])
        expect(await staleOf(devices)).toEqual([`device-stale osd${old}`]);
      await expectCurrent(name, osds);
      const before = await snapshot(osds);
      await check({ devices: osds, repair: "preen", scrub: true });
      expect(await snapshot(osds)).toEqual(before);
      expect((await check({ devices: osds, repair: "all" })).remaining).toBe(0);
      expect(await damageOf(osds)).toEqual([]);
      const tree = await expectCurrent(name, osds);
      // Only the inode of the one new file can have been lost, and only on the old member.
      for (const [path, { uid, nlink, ino }] of byPath(referenceTree(name)))
        if (ino !== 61 && path !== "/") expect(tree.get(path), path).toMatchObject({ uid, nlink });
    }
  });

  test("interrupted at any write, the same command finishes, and reads are right in between", async () => {
    const start = showingHoles(await withOld(name, 0));
    const whole = failing(cloneAll(start), Infinity, { staysDown: true });
    await check({ devices: whole.osds, repair: "all" });
    for (let at = 0; at < whole.count; at += LONG_RUN_SEEDS ? 1 : 9) {
      const osds = cloneAll(start);
      await expect(
        check({ devices: failing(osds, at, { staysDown: true }).osds, repair: "all" }),
      ).rejects.toThrow(InjectedFailure);
      await expectCurrent(name, osds);
      await check({ devices: osds, repair: "all" });
      expect(await damageOf(osds), `write ${at}`).toEqual([]);
      await expectCurrent(name, osds);
    }
  });

  test("the repair can be undone", async () => {
    const devices = await withOld(name, 1);
    const file = join(scratchFolder(), "undo");
    const before = await snapshot(devices);
    await check({ devices, repair: "all", undoFile: file });
    await undo({ file, devices });
    expect(await snapshot(devices)).toEqual(before);
  });

  test("replace rebuilds the old member only with force, and never the current one from it", async () => {
    const [old, current, ...rest] = await withOld(name, 0);
    const before = await snapshot([old, current, ...rest]);
    await expect(replace({ devices: [current, ...rest], replacements: [old] })).rejects.toThrow(
      "osd0 is out of date",
    );
    await expect(replace({ devices: [old, ...rest], replacements: [current], force: true })).rejects.toThrow(
      "osd0 is out of date",
    );
    expect(await snapshot([old, current, ...rest])).toEqual(before);
    await replace({ devices: [current, ...rest], replacements: [old], force: true });
    expect(await damageOf([old, current, ...rest])).toEqual([]);
    await expectCurrent(name, [old, current, ...rest]);
  });
});

test("two stale members of RAID 6 are repaired", async () => {
  const osds = await withOld("history-raid6-5", 1, 3);
  expect(await staleOf(osds)).toEqual(["device-stale osd1", "device-stale osd3"]);
  await check({ devices: osds, repair: "all" });
  expect(await damageOf(osds)).toEqual([]);
  await expectCurrent("history-raid6-5", osds);
});

test("one new member does not ruin three old ones that make a whole volume", async () => {
  const devices = await withOld("history-raid5-4", 0, 1, 2);
  const before = await snapshot(devices);
  const { problems } = await check({ devices, repair: "all", scrub: true });
  expect(problems[0].noRepair).toMatch("exofs extract --to then --pid=0x10000 osd0 osd1 osd2");
  expect(await snapshot(devices)).toEqual(before);
});

test("what only the old mirror has goes to /lost+found", async () => {
  const osds = await withOld("history-mirror-2", 1);
  await check({ devices: osds, repair: "all" });
  const tree = await readTree(osds);
  const then = referenceTree("history-mirror-2/then");
  const found = [...tree].filter(([path]) => path.startsWith("/lost+found/")).map(([, { sha256 }]) => sha256);
  const removed = then
    .filter(({ ino }) => [43, 44, 45, 46, 49, 59].includes(ino))
    .map(({ sha256 }) => sha256);
  expect(found.filter(Boolean).sort()).toEqual(removed.sort());
});

test("a file that was rewritten shorter does not get the old mirror's tail", async () => {
  for (const [old, later] of [
    [0, 1],
    [1, 1],
    [1, 0],
  ]) {
    const osds = await inMemory("mirror-2");
    const surgery = await Surgery.on(osds);
    const current = osds[1 - old];
    const oid = objectIdOf(INO.big);
    await current.truncate(PID, oid, 0n);
    await current.write(PID, oid, 0n, Buffer.from("shorter"));
    await surgery.setInode(INO.big, { size: 7n, ...(later && { ctime: 2e9 }) }, [current]);
    await check({ devices: osds, repair: "preen", scrub: true });
    expect((await current.stat(PID, oid, [])).length).toBe(7n);
    await check({ devices: osds, repair: "all" });
    expect([(await readTree(osds)).get("/big.bin").size, await damageOf(osds)]).toEqual([7, []]);
  }
});

test("where both sides have changes of their own, nothing is written until one is given up", async () => {
  const sides = [await inMemory("history-mirror-2/then"), await inMemory("history-mirror-2")];
  for (const side of sides)
    await setLayout({ devices: side, layout: { kind: "moving-window", deviceCount: 1 } });
  const devices = [sides[0][0], sides[1][1]];
  const before = await snapshot(devices);
  const { problems } = await check({ devices, repair: "all", scrub: true });
  expect(problems.map(({ code }) => code)).toEqual(["device-stale", "device-stale"]);
  expect(problems[0].noRepair).toMatch(
    /exofs extract --to side1 \S+ osd0\nexofs extract --to side2 \S+ osd1/,
  );
  const { flaws } = await extract({ devices, to: scratchFolder() });
  expect(flaws.map(({ kind, path }) => `${kind} ${path}`)).toContain("partial /big.bin");
  expect(await snapshot(devices)).toEqual(before);
  await replace({ devices: [devices[1]], replacements: [devices[0]], force: true });
  expect(await damageOf(devices)).toEqual([]);
  await expectCurrent("history-mirror-2", devices);
});

test("a missed mount shows in the event count of an earlier release, and an interrupted step does not", async () => {
  const devices = await inMemory("raid5-4");
  const setCounts = (...counts) =>
    Promise.all(devices.map((osd, at) => osd.setAttributes(PID, 0n, [eventCountAttribute(counts[at])])));
  await setCounts(2n, 2n, 1n, 1n);
  expect(await staleOf(devices)).toEqual([]);
  await setCounts(2n, 2n, 0n, 2n);
  expect(await staleOf(devices)).toEqual(["device-stale osd2"]);
  await expect(setLayout({ devices, layout: { kind: "moving-window", deviceCount: 1 } })).rejects.toThrow(
    "out of date",
  );
  await check({ devices, repair: "all" });
  expect(await staleOf(devices)).toEqual([]);
});

test("a retired half is the stale one beside its successor, in any order", async () => {
  for (const name of ["a", "z"]) {
    const [retired, other] = await inMemory("mirror-2");
    const successor = new MemoryOsd("new");
    await successor.format({ osdname: Buffer.from(name === "a" ? "!" : name) });
    await replace({ devices: [other], replacements: [successor] });
    for (const devices of [
      [retired, successor],
      [successor, retired],
    ])
      expect(await staleOf(devices)).toEqual(["device-missing undefined", "device-stale osd0"]);
    await expect(replace({ devices: [retired], replacements: [successor], force: true })).rejects.toThrow(
      "has been replaced",
    );
    expect(await successor.stat(PID, FSCB_OID, [])).toBeDefined();
  }
});

test("the commands say that they go around it", async () => {
  const devices = reference("history-mirror-2").with(0, reference("history-mirror-2/then")[0]);
  expect(await runExofs("ls", ...devices)).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/osd0 is out of date: it lacks objects/),
  });
});
