import { join } from "node:path";
import { expect, test } from "vitest";
import { decodeGeneration, encodeGeneration, GENERATIONS_KEPT } from "../../src/format/generation.js";
import { GENERATION_ATTRIBUTE, RETIRED_MEMBERS_ATTRIBUTE } from "../../src/format/ids.js";
import { check, clearLayout, mkfs, openVolume, protect, replace, setLayout, undo } from "../../src/index.js";
import { advanceGeneration } from "../../src/volume/members/generations.js";
import { filled, NOW, readFile, Scene } from "../support/scenes.js";
import {
  cloneAll,
  codesOf,
  damageOf,
  failing,
  InjectedFailure,
  Surgery,
  snapshot,
} from "../support/surgery.js";
import { PID, scratchFolder } from "../support/volumes.js";
import { blankDevice } from "./simulator/history.js";

const MIRROR = { devices: 2, mirrors: 1 };
const RAID5 = { devices: 4, raid: 5 };
const FILES = { db: filled(40_000, "old"), other: filled(30_000, "other") };
const WINDOW = { kind: "moving-window", deviceCount: 2 };

const verdictsOn = async (devices, options) =>
  (await check({ devices, ...options })).problems
    .filter(({ code }) => code === "device-stale")
    .map(({ device, basis }) => `${device} ${basis}`);
const step = async (devices) => advanceGeneration((await openVolume({ devices, write: true })).volume);
const remove = (osd, id) => osd.setAttributes(PID, 0n, [{ ...id, value: Buffer.of() }]);

test.each([
  ["a mount", (scene) => scene.mount(() => {})],
  ["layout set", ({ osds }) => setLayout({ devices: osds, layout: WINDOW })],
  ["layout clear", ({ osds }) => clearLayout({ devices: osds, path: "/db" })],
  ["protect", ({ osds }) => protect({ devices: osds })],
  [
    "a repair",
    async ({ osds, inodes }) => {
      await (await Surgery.on(osds)).setInode(inodes.db, { links: 3 });
      await check({ devices: osds, repair: "preen" });
    },
  ],
  [
    "replace",
    async (scene) => {
      const successor = await blankDevice("new");
      await replace({ devices: scene.osds.slice(0, 3), replacements: [successor] });
      scene.osds[3] = successor;
    },
  ],
])("a member from before %s is stale, as a fact", async (_, command) => {
  const scene = await Scene.of(RAID5, FILES);
  await setLayout({ devices: scene.osds, path: "/db", layout: WINDOW });
  await scene.linux((linux) => linux.chmod("/other", 0o600));
  const before = scene.copy();
  await command(scene);
  expect([await verdictsOn(scene.osds), await verdictsOn(scene.mixedWith(before, 1))]).toEqual([
    [],
    ["osd1 fact"],
  ]);
});

test("a command that has nothing to write begins no generation", async () => {
  const { osds } = await Scene.of(RAID5, FILES);
  const before = await snapshot(osds);
  await protect({ devices: osds });
  await check({ devices: osds, repair: "all", scrub: true });
  await clearLayout({ devices: osds });
  expect(await snapshot(osds)).toEqual(before);
});

test("steps that are interrupted anywhere, one after the other, set no member apart", async () => {
  const { osds } = await Scene.of({ devices: 3, mirrors: 2 });
  const interrupt = async (start, at) => {
    const devices = cloneAll(start);
    await expect(step(failing(devices, at, { staysDown: true }).osds)).rejects.toThrow(InjectedFailure);
    expect(await codesOf(devices)).toEqual([]);
    return devices;
  };
  for (let first = 0; first < 6; first++) {
    const once = await interrupt(osds, first);
    for (let second = 0; second < 6; second++) {
      const twice = await interrupt(once, second);
      await step(twice);
      for (const device of once.keys())
        expect(await verdictsOn(twice.with(device, once[device]))).toEqual([`osd${device} fact`]);
    }
  }
});

test("a member from before all generations that are kept is stale on a guess", async () => {
  const scene = await Scene.of(MIRROR, FILES);
  const before = scene.copy();
  for (let done = 1; done < GENERATIONS_KEPT; done++) await step(scene.osds);
  expect(await verdictsOn(scene.mixedWith(before, 0))).toEqual(["osd0 fact"]);
  await step(scene.osds);
  expect(await verdictsOn(scene.mixedWith(before, 0))).toEqual(["osd0 guess"]);
});

test("a generation that is lost or damaged says nothing", async () => {
  const { osds } = await Scene.of(MIRROR, FILES);
  const stored = (await osds[0].stat(PID, 0n, [GENERATION_ATTRIBUTE])).attributes[0];
  expect(encodeGeneration(decodeGeneration(stored))).toEqual(stored);
  const damaged = [...stored.keys()].map((at) => Buffer.from(stored).fill(stored[at] ^ 1, at, at + 1));
  for (const value of [...damaged, stored.subarray(1), Buffer.of()]) {
    await osds[0].setAttributes(PID, 0n, [{ ...GENERATION_ATTRIBUTE, value }]);
    expect(await codesOf(osds)).toEqual([]);
  }
});

test("a member from before a mount with a clock that is a year behind is merely old", async () => {
  const scene = await Scene.of(MIRROR, FILES);
  const before = scene.copy();
  await scene.mount((tree) => tree.write("/db", 0, filled(50_000, "new")), NOW - 365 * 86400);
  const devices = scene.mixedWith(before, 0);
  expect([await verdictsOn(devices), await readFile(devices, "/db")]).toEqual([
    ["osd0 fact"],
    { bytes: filled(50_000, "new"), flaws: [] },
  ]);
  await check({ devices, repair: "all" });
  expect(await damageOf(devices)).toEqual([]);
});

test.each([
  ["a mirror", MIRROR, "partial", []],
  ["RAID 5", RAID5, "partial", []],
  ["RAID 0", { devices: 2 }, "unverified", ["unverified"]],
])(
  "on %s, a member of a copy that was mounted as often has diverged",
  async (_, layout, ofChanged, ofUntouched) => {
    const original = await Scene.of(layout, FILES);
    const copy = original.copy();
    await original.mount((tree) => tree.write("/db", 0, filled(40_000, "original")));
    await copy.mount((tree) => tree.write("/db", 0, filled(40_000, "copy")));
    const devices = original.mixedWith(copy, 1);
    expect((await readFile(devices, "/db")).flaws).toEqual([ofChanged]);
    expect(await readFile(devices, "/other")).toEqual({ bytes: FILES.other, flaws: ofUntouched });
    const before = await snapshot(devices);
    expect((await check({ devices, repair: "all", scrub: true })).remaining).toBe(layout.devices);
    await expect(protect({ devices })).rejects.toThrow("changes of their own");
    expect(await snapshot(devices)).toEqual(before);

    const accepted = cloneAll(devices);
    await check({ devices: accepted, repair: "all", scrub: true, acceptMembers: true });
    expect([await damageOf(accepted), await readFile(accepted, "/other")]).toEqual([
      [],
      { bytes: FILES.other, flaws: [] },
    ]);
    if (ofUntouched.length > 0) return;
    await check({ devices, repair: "all", stale: [devices[1]] });
    expect([await damageOf(devices), await readFile(devices, "/db")]).toEqual([
      [],
      { bytes: filled(40_000, "original"), flaws: [] },
    ]);
  },
);

test("a member that is old by its generation, and on which Linux has made files, has diverged", async () => {
  const original = await Scene.of(MIRROR, FILES);
  const copy = original.copy();
  await original.mount((tree) => tree.chmod("/db", 0o600));
  await copy.linux((linux) => linux.create("/only-here"));
  const { problems } = await check({ devices: original.mixedWith(copy, 1), repair: "all" });
  expect(problems.map(({ message, repaired }) => [/changes of their own/.test(message), repaired])).toEqual([
    [true, false],
    [true, false],
  ]);
});

test("a member of the file system before a new mkfs is not taken for the newer one", async () => {
  const scene = await Scene.of(MIRROR, FILES);
  const before = scene.copy();
  await mkfs({ pid: PID, mirrors: 1, time: NOW + 1, devices: scene.osds.map((device) => ({ device })) });
  expect((await check({ devices: scene.mixedWith(before, 0), repair: "all" })).repaired).toBe(0);
});

test("an undo restores the generations, and refuses once another command has begun one", async () => {
  const scene = await Scene.of(MIRROR, FILES);
  await (await Surgery.on(scene.osds)).setInode(scene.inodes.db, { links: 3 });
  const file = join(scratchFolder(), "undo");
  const before = await snapshot(scene.osds);
  await check({ devices: scene.osds, repair: "preen", undoFile: file });
  const later = cloneAll(scene.osds);
  await step(later);
  await expect(undo({ file, devices: later })).rejects.toThrow("has changed since");
  await undo({ file, devices: scene.osds });
  expect(await snapshot(scene.osds)).toEqual(before);
});

test("of a retired half and its successor, the generation tells which is which, or else the owner", async () => {
  const {
    osds: [retired, other],
  } = await Scene.of(MIRROR, FILES);
  const successor = await blankDevice("new");
  await replace({ devices: [other], replacements: [successor] });
  await remove(successor, RETIRED_MEMBERS_ATTRIBUTE);
  const overwrite = (target, source, stale) =>
    replace({ devices: [source], replacements: [target], force: true, stale });
  for (const devices of [
    [retired, successor],
    [successor, retired],
  ])
    expect(await verdictsOn(devices)).toEqual(["osd0 fact"]);
  await expect(overwrite(successor, retired)).rejects.toThrow("osd0 has been replaced");

  for (const osd of [retired, successor]) await remove(osd, GENERATION_ATTRIBUTE);
  const before = await snapshot([retired, successor]);
  expect(await verdictsOn([retired, successor])).toEqual(await verdictsOn([successor, retired]));
  await expect(overwrite(successor, retired)).rejects.toThrow("nothing can tell which");
  await expect(overwrite(retired, successor)).rejects.toThrow("nothing can tell which");
  expect(await snapshot([retired, successor])).toEqual(before);
  await overwrite(retired, successor, [retired]);
  expect(await damageOf([retired, successor])).toEqual([]);
});

test("a backup of a survivor, whose table still names the retired member, is the stale one", async () => {
  const scene = await Scene.of(MIRROR, FILES);
  const backup = scene.osds[0].clone();
  const successor = await blankDevice("new");
  await replace({ devices: [scene.osds[0]], replacements: [successor] });
  expect(await verdictsOn([backup, successor])).toEqual(["osd0 fact"]);
  await check({ devices: [backup, successor], repair: "all" });
  expect(await damageOf([backup, successor])).toEqual([]);
});

test("replace --force does not overwrite a successor from a backup that has never heard of it", async () => {
  const scene = await Scene.of(MIRROR, FILES);
  const backup = scene.osds[0].clone();
  const successor = await blankDevice("new");
  await replace({ devices: [scene.osds[0]], replacements: [successor] });
  await expect(replace({ devices: [backup], replacements: [successor], force: true })).rejects.toThrow(
    "osd0 is out of date",
  );
});
