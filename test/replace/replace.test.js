import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { check } from "../../src/fsck/check.js";
import { mkfs } from "../../src/mkfs/mkfs.js";
import { replace } from "../../src/replace/replace.js";
import { runExofs, runFsck } from "../support/commands.js";
import { MemoryOsd, oncePerState, showingHoles } from "../support/memory-osd.js";
import { byPath, readTree } from "../support/read-tree.js";
import {
  cloneAll,
  codesOf,
  failing,
  INO,
  InjectedFailure,
  inMemory,
  LONG_RUN_SEEDS,
  Surgery,
  snapshot,
  withoutSpareNotes,
} from "../support/surgery.js";
import { copyOfReference, folderDigest, PID, referenceTree, scratchFolder } from "../support/volumes.js";

const blanks = (count) => Array.from({ length: count }, (_, index) => new MemoryOsd(`new${index}`));

async function expectRestored(name, devices, casualties) {
  expect(await codesOf(devices, { scrub: true })).toEqual([]);
  const tree = await readTree(devices);
  for (const [path, row] of byPath(referenceTree(name))) {
    const lost = casualties.find(({ inode }) => inode === BigInt(row.ino))?.lost;
    const now = tree.get(path);
    if (!lost) {
      expect(now, path).toEqual(row);
      continue;
    }
    const kept = {
      target: ["ino", "nlink"],
      "device number": ["ino", "nlink", "size"],
      metadata: ["ino", "nlink", "size", "sha256", "target"],
    }[lost];
    for (const key of kept) expect(now[key], `${key} of ${path}`).toEqual(row[key]);
    expect([now.uid, now.mode], path).toEqual([
      0,
      expect.stringMatching(`^${row.mode.slice(0, -4)}0(600|700|755|777)$`),
    ]);
    expect(lost, path).toBe(row.rdev ? "device number" : row.target?.length < 20 ? "target" : "metadata");
  }
}

test.each([
  "mirror-2",
  "raid10-6",
  "raid5-mirror-6",
  "groups-mirror-8",
  "raid5-4",
  "raid5-groups-8",
  "raid6-5",
])("any one member of %s is rebuilt", async (name) => {
  for (const gone of (await inMemory(name)).keys()) {
    const devices = (await inMemory(name)).toSpliced(gone, 1);
    const replacements = blanks(1);
    const { casualties, members } = await replace({ devices, replacements });
    expect([members[0].index, casualties.length > 0]).toEqual([gone, !/mirror|raid10/.test(name)]);
    await expectRestored(name, [...replacements, ...devices], casualties);
  }
});

test.each([
  ["raid6-5", [0, 1]],
  ["raid6-5", [1, 3]],
  ["raid6-6", [0, 2]],
  ["raid6-6", [4, 5]],
  ["raid5-mirror-6", [0, 1, 4]],
  ["raid10-6", [0, 3, 4]],
])("%s without devices %j", async (name, gone) => {
  const devices = (await inMemory(name)).filter((_, index) => !gone.includes(index));
  const replacements = blanks(gone.length);
  const { casualties } = await replace({ devices, replacements });
  await expectRestored(name, [...devices, ...replacements], casualties);
});

test.each([
  ["mirror-2", 1],
  ["raid6-5", 2],
])(
  "on %s, a run that is interrupted at any write is finished by the next",
  { timeout: 3_600_000 },
  async (name, gone) => {
    const start = showingHoles([...blanks(gone), ...(await inMemory(name)).slice(gone)]);
    const run = (osds) => replace({ replacements: osds.slice(0, gone), devices: osds.slice(gone) });
    const whole = failing(cloneAll(start), Infinity, { staysDown: true });
    const { casualties } = await run(whole.osds);
    const expectDone = oncePerState((osds) => expectRestored(name, osds, casualties));
    for (let at = 0; at <= whole.count; at++) {
      if (!LONG_RUN_SEEDS && at > 8 && at < whole.count - 18 && at % 47) continue;
      const osds = cloneAll(start);
      if (at < whole.count)
        await expect(run(failing(osds, at, { staysDown: true }).osds)).rejects.toThrow(InjectedFailure);
      else await run(osds);
      // Until it is done, nothing may take the half-filled device for a member and repair on it.
      expect((await check({ devices: cloneAll(osds), repair: "all" })).repaired, `write ${at}`).toBe(0);
      await run(osds);
      await expectDone(osds);
    }
  },
);

test.each(["mirror-2", "raid5-4"])(
  "the old device of %s is stale afterwards, and no repair takes it back",
  async (name) => {
    const osds = await inMemory(name);
    await replace({ devices: osds.slice(1), replacements: blanks(1) });
    const { problems, repaired } = await check({ devices: osds, repair: "all" });
    expect([withoutSpareNotes(problems).map(({ code }) => code), repaired]).toEqual([
      ["device-missing", "device-stale"],
      0,
    ]);
  },
);

test("a stale member is rebuilt in place with force, and other partitions of the new device stay", async () => {
  const osds = await inMemory("mirror-2");
  await (await Surgery.on(osds)).dropObject(INO.big, [osds[1]]);
  await mkfs({ pid: 0x20000n, devices: [{ device: osds[1] }] });
  await replace({ devices: [osds[0]], replacements: [osds[1]], force: true });
  expect(await codesOf(osds, { pid: PID, scrub: true })).toEqual([]);
  expect(await codesOf([osds[1]], { pid: 0x20000n })).toEqual([]);
});

test("what other damage has made unrecoverable is listed and left missing", async () => {
  const osds = await inMemory("raid5-4");
  const replacements = blanks(1);
  await (await Surgery.on(osds)).dropObject(INO.big, [osds[1]]);
  const { casualties } = await replace({ devices: osds.slice(1), replacements });
  expect(casualties.filter(({ lost }) => lost === "data")).toMatchObject([{ path: Buffer.from("/big.bin") }]);
  expect(await codesOf([...replacements, ...osds.slice(1)])).toEqual(["component-lost"]);
});

test.each([
  ["too many devices are gone", "raid5-4", 2, () => blanks(2)],
  ["too many devices are gone", "raid0-3", 1, () => blanks(1)],
  ["too many devices are gone", "raid10-6", 2, () => blanks(2)],
  ["no member is missing", "mirror-2", 0, () => blanks(1)],
  ["each needs one --with", "raid6-6", 2, () => blanks(1)],
  ["has objects in partition", "mirror-2", 1, () => inMemory("single")],
])("%s (%s): nothing is written", async (message, name, gone, newDevices) => {
  const devices = (await inMemory(name)).slice(gone);
  const replacements = await newDevices();
  const before = await snapshot([...devices, ...replacements]);
  await expect(replace({ devices, replacements })).rejects.toThrow(message);
  expect(await snapshot([...devices, ...replacements])).toEqual(before);
});

test("the commands: a check names the missing member, and replace makes its store", async () => {
  const [lost, ...devices] = copyOfReference("raid5-4");
  const fresh = join(scratchFolder(), "new");
  rmSync(lost, { recursive: true });
  const before = folderDigest(...devices);
  expect(await runFsck("-y", ...devices)).toMatchObject({
    code: 4,
    stdout: expect.stringMatching(/device 0 of 4 is missing.*exofs replace --with NEW/s),
  });
  expect(
    await runExofs("replace", "--with", fresh, "--with", `${fresh}2`, ...devices.slice(1)),
  ).toMatchObject({ code: 8 });
  expect([existsSync(fresh), folderDigest(...devices)]).toEqual([false, before]);
  expect(await runExofs("replace", "--with", fresh, ...devices)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/\/dev\/wide .*device number is gone/),
  });
  expect((await runFsck("-n", "--scrub", fresh, ...devices)).code).toBe(0);
});
