import { closeSync, openSync, writeSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { objectIdOf } from "../../src/format/ids.js";
import { mkfs, replace } from "../../src/index.js";
import { runExofs } from "../support/commands.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { byPath, readTree } from "../support/read-tree.js";
import { filled, Scene } from "../support/scenes.js";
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
} from "../support/surgery.js";
import { copyOfReference, folderDigest, PID, referenceTree, scratchFolder } from "../support/volumes.js";

async function expectAsBefore(name, devices) {
  expect(await codesOf(devices, { scrub: true })).toEqual([]);
  expect(await readTree(devices)).toEqual(byPath(referenceTree(name)));
}

test.each(["v0", "single", "mirror-2", "raid0-3", "raid5-4", "raid5-groups-8"])(
  "a member of %s that still reads is replaced with nothing lost, and is not written to",
  async (name) => {
    for (const index of [...(await inMemory(name)).keys()].slice(0, 4)) {
      const osds = await inMemory(name);
      const fresh = new MemoryOsd("new");
      const before = await snapshot([osds[index]]);
      const { casualties } = await replace({
        devices: osds.toSpliced(index, 1),
        old: [osds[index]],
        replacements: [fresh],
      });
      expect([casualties, await snapshot([osds[index]])]).toEqual([[], before]);
      await expectAsBefore(name, osds.with(index, fresh));
    }
  },
);

test("what the old member cannot give comes from parity, or is listed", async () => {
  for (const name of ["raid5-4", "raid0-3"]) {
    const osds = await inMemory(name);
    const fresh = new MemoryOsd("new");
    osds[1].peek(objectIdOf(INO.big)).badPages.add(8192n);
    if (name === "raid5-4") await osds[1].truncate(PID, objectIdOf(INO.file40000), 100n);
    const { casualties } = await replace({ devices: osds, old: [osds[1]], replacements: [fresh] });
    if (name === "raid5-4") await expectAsBefore(name, osds.with(1, fresh));
    expect(casualties).toMatchObject(
      name === "raid5-4" ? [] : [{ path: Buffer.from("/big.bin"), lost: "data" }],
    );
  }
});

test.each([
  ["v0", 1],
  ["raid0-3", 1],
  ["raid0-3", 3],
])(
  "moving %s (%i members), interrupted at any write, is finished by the same command",
  async (name, moved) => {
    const fresh = Array.from({ length: moved }, (_, index) => new MemoryOsd(`new${index}`));
    const start = [...fresh, ...(await inMemory(name))];
    const run = (osds) =>
      replace({
        replacements: osds.slice(0, moved),
        old: osds.slice(moved, 2 * moved),
        devices: osds.slice(2 * moved),
      });
    const whole = failing(cloneAll(start), Infinity, { staysDown: true });
    await run(whole.osds);
    for (let at = 0; at < whole.count; at++) {
      if (!LONG_RUN_SEEDS && at > 5 && at < whole.count - 12 && at % 41) continue;
      const osds = cloneAll(start);
      await expect(run(failing(osds, at, { staysDown: true }).osds)).rejects.toThrow(InjectedFailure);
      await run(osds);
      await expectAsBefore(name, osds.toSpliced(moved, moved));
    }
  },
);

test.each([
  ["is gone", (surgery, osd) => surgery.dropObject(INO.big, [osd])],
  ["is truncated", (_, osd) => osd.truncate(PID, objectIdOf(INO.big), 5000n)],
  ["cannot be read", (_, osd) => osd.peek(objectIdOf(INO.big)).badPages.add(4096n)],
])("force spares the only good copy where the survivor's %s", async (_, damage) => {
  for (const name of ["mirror-2", "raid5-4"]) {
    const [target, ...devices] = await inMemory(name);
    await damage(await Surgery.on([target, ...devices]), devices[0]);
    const before = await snapshot([target]);
    await expect(replace({ devices, replacements: [target], force: true })).rejects.toThrow(
      /only good copy of 1 file: .big.bin/,
    );
    expect(await snapshot([target])).toEqual(before);
  }
});

test("force never wipes a store whose database cannot be read", async () => {
  const [, survivor] = copyOfReference("mirror-2");
  const other = join(scratchFolder(), "other");
  await mkfs({ pid: 0x20000n, devices: [{ device: other, format: true }] });
  const database = openSync(join(other, "md/osd.db"), "r+");
  writeSync(database, Buffer.alloc(4096, "junk"), 0, 4096, 8192);
  closeSync(database);
  const before = folderDigest(other, survivor);
  expect((await runExofs("replace", "--force", "--with", other, survivor)).code).toBe(8);
  expect(folderDigest(other, survivor)).toBe(before);
});

test("the command moves a single store", async () => {
  const [old] = copyOfReference("upstream-single");
  const fresh = join(scratchFolder(), "new");
  const before = folderDigest(old);
  expect((await runExofs("replace", "--old", old, "--with", fresh)).code).toBe(0);
  expect(folderDigest(old)).toBe(before);
  await expectAsBefore("upstream-single", [fresh]);
});

test("a finished move of all members can be run again, until either side has changed", async () => {
  const scene = await Scene.of({ devices: 1 }, { file: filled(5000, "old") });
  const start = [scene.osds[0], new MemoryOsd("new")];
  const run = ([old, fresh]) => replace({ replacements: [fresh], old: [old], devices: [] });
  await run(start);
  const before = await snapshot(start);
  expect((await run(start)).members).toMatchObject([{ index: 0, address: "new" }]);
  expect(await snapshot(start)).toEqual(before);
  for (const side of [0, 1]) {
    const devices = cloneAll(start);
    await devices[side].write(PID, objectIdOf(scene.inodes.file), 4500n, Buffer.from("new"));
    await expect(run(devices)).rejects.toThrow("has objects in partition");
  }
});
