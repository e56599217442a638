import { join } from "node:path";
import { expect, test } from "vitest";
import { check, ExofsFileSystem, undo } from "../../src/index.js";
import { filled, NOW, readFile, Scene } from "../support/scenes.js";
import { cloneAll, codesOf, damageOf, failing, snapshot } from "../support/surgery.js";
import { scratchFolder } from "../support/volumes.js";
import { oidOf, PID } from "./simulator/layout.js";
import { Linux } from "./simulator/linux.js";
import { mixedStore } from "./simulator/mishaps.js";

const SINGLE = { devices: 1 };
const RAID5 = { devices: 4, raid: 5 };
const FILES = { log: filled(10_000, "log"), untouched: filled(50_000, "untouched") };
const whole = (bytes) => ({ bytes, flaws: [] });

/** The devices after each of three synced appends to /log, and the log as it ends. */
async function threeMoments(layout, more = () => {}) {
  const scene = await Scene.of(layout, FILES);
  const moments = [];
  await scene.mount(async (tree) => {
    for (const turn of [1, 2, 3]) {
      await tree.write("/log", turn * 10_000, filled(10_000, "log"));
      await more(tree, turn);
      await tree.sync();
      moments.push(scene.copy());
    }
  });
  return { moments, log: Buffer.concat(Array(4).fill(filled(10_000, "log"))) };
}

const makeFile = async (tree, turn) =>
  tree.create(`/new${turn}`).then(() => tree.write(`/new${turn}`, 0, filled(100, "new")));

test.each([
  ["files were made", makeFile],
  ["a file was only appended to", undefined],
])(
  "where the database is older than the data and %s, -p keeps all that was synced, wherever it is interrupted",
  async (_, more) => {
    const { moments, log } = await threeMoments(SINGLE, more);
    const start = [mixedStore(moments[0].osds[0], moments[2].osds[0])];
    for await (const scene of crashesOf(start, (tree) => tree.truncate("/log", 0))) {
      if (new Linux(scene.layout, scene.osds).tree().get("/log").content.length === 0) continue;
      await scene.linux((linux) => linux.write(path, 0, filled(10, "Linux")));
      await check({ devices: scene.osds, repair: "preen" });
      expect((await readFile(scene.osds, path)).bytes.subarray(0, 10)).toEqual(filled(10, "Linux"));
      found.add((await readFile(scene.osds, "/log")).bytes.length);
    }
    expect([...found].sort()).toEqual(sizes);
  },
);

test("files that a mount left half made, below one that Linux made, make no member look old", async () => {
  const scene = await (await Scene.of(RAID5, FILES)).mount(async (tree) => {
    for (const name of ["/a", "/b"])
      await tree.create(name).then(() => tree.write(name, 0, filled(9, "new")));
  });
  const halfMade = [2n, 3n].map((later) => oidOf(scene.inodes.log + later));
  for (const oid of halfMade) for (const osd of scene.osds.slice(1)) await osd.remove(PID, oid);
  await scene.linux((linux) => linux.create("/by Linux"));
  await check({ devices: scene.osds, repair: "preen" });
  expect(await codesOf(scene.osds)).not.toContain("device-stale");
  await check({ devices: scene.osds, repair: "all" });
  expect(await damageOf(scene.osds)).toEqual([]);
});

test("where members of different moments are accepted, the recovery removes nothing", async () => {
  const before = await Scene.of({ devices: 2, mirrors: 1 }, FILES);
  const during = await before.copy().mount((tree) => makeFile(tree, 1));
  const devices = during.mixedWith(before, 0);
  const made = oidOf(before.inodes.untouched + 1n);
  await check({ devices, repair: "all", acceptMembers: true });
  expect(devices[1].peek(made).pages.get(0n).subarray(0, 100)).toEqual(filled(100, "new"));
});

/** The devices after each change of a mount that does `use`, as if it had crashed there. */
async function* crashesOf(start, use) {
  for (let at = 0, isDone = false; !isDone; at++) {
    const scene = start.copy();
    const cut = Object.assign(scene.copy(), { osds: failing(scene.osds, at, { cut: true }).osds });
    cut.copy = () => {};
    isDone = await cut.mount(use).then(
      () => true,
      () => false,
    );
    yield scene;
  }
}

test("a commit that reached only some mirrors before Linux wrote leaves no member stale or diverged", async () => {
  const start = await Scene.of({ devices: 3, mirrors: 2 }, FILES);
  await start.mount((tree) => tree.mkdir("/a").then(() => tree.mkdir("/b")), NOW - 100);
  const change = (tree) => tree.mkdir("/a/new").then(() => tree.mkdir("/b/new"));
  for await (const scene of crashesOf(start, change)) {
    await scene.linux((linux) => linux.create("/by Linux"));
    await check({ devices: scene.osds, repair: "preen" });
    expect(await codesOf(scene.osds)).not.toContain("device-stale");
  }
});

test("parity that a crash has torn does not outvote the mirror from which a stale member is resynced", async () => {
  const start = await Scene.of({ devices: 6, raid: 5, mirrors: 1 }, FILES);
  const append = (tree) => tree.write("/log", 10_000, filled(3000, "more"));
  for await (const scene of crashesOf(start, append)) {
    for (const stale of [0, 2, 4]) {
      const devices = cloneAll(scene.osds);
      await check({ devices, repair: "all", scrub: true, stale: [devices[stale]] });
      expect((await readFile(devices, "/log")).bytes.subarray(0, 10_000).equals(FILES.log)).toBe(true);
    }
  }
});

test("a mount replays no journal that Linux has written past: it stays read-only, and changes nothing", async () => {
  const scene = await (await Scene.of(RAID5, FILES)).mount((tree) => makeFile(tree, 1));
  await scene.linux((linux) => linux.create("/by Linux"));
  const before = await snapshot(scene.osds);
  const files = await ExofsFileSystem.open({ devices: scene.osds });
  expect(files.readOnlyReason).toBe("the volume was not unmounted cleanly");
  await files.close();
  expect(await snapshot(scene.osds)).toEqual(before);
});

test("a mirror that a mount's replay overwrites is saved, and a forced undo brings it back", async () => {
  const start = await Scene.of({ devices: 2, mirrors: 1 }, FILES);
  const { osds, inodes } = await start.mount((tree) => tree.write("/log", 9000, filled(10, "new")));
  const oid = oidOf(inodes.log);
  for (const [device, osd] of osds.entries()) await osd.write(PID, oid, 0n, filled(4, `${device}`));
  const starts = () => Promise.all(osds.map(async (osd) => String(await osd.read(PID, oid, 0n, 4))));
  const file = join(scratchFolder(), "undo");
  await (await ExofsFileSystem.open({ devices: osds, autoUndoFile: file })).close();
  expect(new Set(await starts()).size).toBe(1);
  await expect(undo({ file, devices: osds })).rejects.toThrow(/has changed since/);
  await undo({ file, devices: osds, force: true });
  expect(await starts()).toEqual(["0000", "1111"]);
});
