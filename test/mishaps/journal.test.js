import { join } from "node:path";
import { expect, test } from "vitest";
import { check, ExofsFileSystem, replace, setLayout, undo } from "../../src/index.js";
import { filled, NOW, readFile, Scene } from "../support/scenes.js";
import { cloneAll, codesOf, damageOf, failing, InjectedFailure, snapshot } from "../support/surgery.js";
import { scratchFolder } from "../support/volumes.js";
import { blankDevice } from "./simulator/history.js";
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
    for (let at = 0, isDone = false; !isDone; at++) {
      const devices = cloneAll(start);
      const first = check({ devices: failing(devices, at, { staysDown: true }).osds, repair: "preen" });
      isDone = await first.then(
        Boolean,
        (error) => !(error instanceof InjectedFailure) && Promise.reject(error),
      );
      await check({ devices, repair: "preen" });
      expect(await readFile(devices, "/log")).toEqual(whole(log));
      if (more) expect((await readFile(devices, "/new3")).bytes).toEqual(filled(100, "new"));
    }
  },
);

test.each([0, 1])(
  "where the data is older than the database, from moment %i, the short file is named and no zeros pass",
  async (moment) => {
    const { moments } = await threeMoments(SINGLE);
    const devices = [mixedStore(moments[2].osds[0], moments[moment].osds[0])];
    expect((await readFile(devices, "/log")).flaws).toEqual(["partial"]);
    await check({ devices, repair: "preen" });
    expect([await codesOf(devices), (await readFile(devices, "/log")).flaws]).toEqual([
      ["component-lost"],
      ["partial"],
    ]);
    expect(await readFile(devices, "/untouched")).toEqual(whole(FILES.untouched));
  },
);

test("stores that were copied one after the other keep their untouched files through every repair", async () => {
  const { moments } = await threeMoments(RAID5, makeFile);
  const devices = [0, 1, 2, 2].map((moment, device) => moments[moment].osds[device]);
  const { problems } = await check({ devices });
  expect(problems.filter(({ code }) => code === "device-stale").map(({ device }) => device)).toEqual([
    "osd0",
    "osd1",
  ]);
  expect((await readFile(devices, "/log")).flaws[0]).toMatch(/partial|unverified/);
  for (const repair of ["preen", "all"]) {
    await check({ devices, repair });
    expect((await readFile(devices, "/untouched")).bytes).toEqual(FILES.untouched);
  }
});

test("a member that was copied before a synced overwrite is stale, though no inode has changed", async () => {
  const scene = await Scene.of({ devices: 2, mirrors: 1 }, FILES);
  let early;
  const crashed = await scene.mount(async (tree) => {
    await tree.write("/log", 0, filled(100, "first")).then(tree.sync);
    early = scene.copy();
    await tree.write("/log", 0, filled(100, "later")).then(tree.sync);
  });
  for (const old of [0, 1]) {
    const devices = crashed.mixedWith(early, old);
    await check({ devices, repair: "all" });
    expect([await damageOf(devices), (await readFile(devices, "/log")).bytes.subarray(0, 100)]).toEqual([
      [],
      filled(100, "later"),
    ]);
  }
});

test("wherever the removal of a file is interrupted, what Linux then writes to it is kept", async () => {
  const start = await Scene.of(SINGLE, FILES);
  let reached = 0;
  for (let at = 0, isDone = false; !isDone; at++) {
    const scene = start.copy();
    const interrupted = Object.assign(start.copy(), {
      osds: failing(scene.osds, at, { staysDown: true }).osds,
    });
    interrupted.copy = () => scene;
    isDone = await interrupted.mount((tree) => tree.unlink("/log")).then(Boolean, () => false);
    if (!(await readFile(scene.osds, "/log").catch(() => undefined))) continue;
    await scene.linux((linux) => linux.write("/log", 0, filled(12_000, "Linux")));
    reached += (await check({ devices: scene.osds, repair: "preen" })).repaired;
    expect([await damageOf(scene.osds), await readFile(scene.osds, "/log")]).toEqual([
      [],
      whole(filled(12_000, "Linux")),
    ]);
  }
  expect(reached).toBeGreaterThan(2);
});

test.each([SINGLE, RAID5])("replace --old takes the journal along, on %o", async (layout) => {
  const crashed = await (await Scene.of(layout, FILES)).mount(async (tree) => {
    await tree.create("/synced");
    await tree.write("/log", 10_000, filled(100, "synced")).then(tree.sync);
    await tree.write("/log", 10_100, filled(100, "lost"));
    await tree.create("/unsynced");
  });
  const successor = await blankDevice("new");
  const [old, ...rest] = crashed.osds;
  await replace({ devices: rest, old: [old], replacements: [successor] });
  const devices = [successor, ...rest];
  await expect(setLayout({ devices, layout: { kind: "moving-window", deviceCount: 1 } })).rejects.toThrow(
    "not unmounted",
  );
  expect((await check({ devices, repair: "preen" })).remaining).toBe(0);
  expect(await readFile(devices, "/log")).toEqual(whole(Buffer.concat([FILES.log, filled(100, "synced")])));
});

test("a file that was being written is in doubt where parity has to give a part of it", async () => {
  const crashed = await (await Scene.of(RAID5, FILES)).mount((tree) =>
    tree.write("/log", 0, filled(5000, "torn")),
  );
  const rest = crashed.osds.slice(1);
  expect([(await readFile(rest, "/log")).flaws, (await readFile(rest, "/untouched")).flaws]).toEqual([
    ["unverified"],
    [],
  ]);
  const { casualties } = await replace({ devices: rest, replacements: [await blankDevice("new")] });
  expect(casualties.map(({ path, lost }) => `${path} ${lost}`)).toEqual(["/log data"]);
});

test.each([
  ["/untouched", [0, 10_000]],
  ["/log", [10_000]],
])(
  "a truncation of /log is only in the journal, and Linux changes %s: -p leaves these sizes %j",
  async (path, sizes) => {
    const start = await Scene.of(SINGLE, FILES);
    const found = new Set();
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
    const crashed = Object.assign(scene.copy(), { osds: failing(scene.osds, at, { staysDown: true }).osds });
    crashed.copy = () => {};
    isDone = await crashed.mount(use).then(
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

test.each([
  ["three mirrors", { devices: 3, mirrors: 2 }],
  ["mirrored RAID 5", { devices: 6, raid: 5, mirrors: 1 }],
])("on %s, a recovery does not spread a wrong byte that the other devices outvote", async (_, layout) => {
  const start = await Scene.of(layout, FILES);
  const crashed = await start.mount((tree) => tree.write("/log", 9000, FILES.log.subarray(9000, 9010)));
  for (const device of crashed.osds.keys()) {
    const devices = cloneAll(crashed.osds);
    await devices[device].write(PID, oidOf(crashed.inodes.log), 100n, Buffer.from("wrong"));
    await check({ devices, repair: "preen" });
    expect(await readFile(devices, "/log"), `device ${device}`).toEqual(whole(FILES.log));
    expect(await damageOf(devices)).toEqual([]);
  }
});

test("a truncation that a crash interrupted is finished, though a stale mirror cannot get the dropped bytes", async () => {
  const stale = await Scene.of({ devices: 3, mirrors: 2 });
  const start = stale.copy();
  let oid;
  await start.mount(async (tree) => {
    oid = oidOf((await tree.create("/log")).ino);
    await tree.write("/log", 0, filled(20_000, "log"));
  });
  let trials = 0;
  for await (const scene of crashesOf(start, (tree) => tree.truncate("/log", 2000))) {
    const devices = scene.mixedWith(stale, 2);
    if (devices[0].peek(oid).length === devices[1].peek(oid).length) continue;
    devices
      .find((osd) => osd.peek(oid).length > 2000n)
      .peek(oid)
      .badPages.add(12_288n);
    await check({ devices, repair: "all", scrub: true });
    expect(await damageOf(devices)).toEqual([]);
    expect(await readFile(devices, "/log")).toEqual(whole(filled(2000, "log")));
    trials++;
  }
  expect(trials).toBeGreaterThan(0);
});

test("where a record may not be the last, parity that is all that is left of a write is saved before it goes", async () => {
  const start = await Scene.of({ devices: 3, raid: 5 }, { log: Buffer.of() });
  const oid = oidOf(start.inodes.log);
  const { osds: devices } = await start.mount((tree) => tree.write("/log", 0, filled(2000, "log")));
  const parity = devices.find((osd) => osd.peek(oid).length === 4096n);
  await devices.find((osd) => osd.peek(oid).length === 2000n).truncate(PID, oid, 0n);
  const file = join(scratchFolder(), "undo");
  await check({ devices, repair: "preen", acceptMembers: true, autoUndoFile: file });
  await undo({ file, devices });
  expect(await parity.read(PID, oid, 0n, 2000)).toEqual(filled(2000, "log"));
});
