import { existsSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { check, objectIdOf, replace, undo } from "../../src/index.js";
import { desk } from "../support/desk.js";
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
import { folderDigest, PID, scratchFolder } from "../support/volumes.js";
import { blankDevice } from "./simulator/history.js";

const MIRROR = { devices: 2, mirrors: 1 };
const FILES = { db: filled(40_000, "old"), other: filled(30_000, "other") };
const NEW = filled(40_000, "new");
const newUndoFile = () => join(scratchFolder(), "state/undo");
const staleOf = async (devices) =>
  (await check({ devices })).problems
    .filter(({ code }) => code === "device-stale")
    .map(({ device, basis }) => `${device} ${basis}`);

/** Members of which `old` are from before Linux overwrote /db at this time. Linux had been there before. */
async function afterOverwrite(layout, time, ...old) {
  const scene = await Scene.of(layout, FILES);
  await scene.linux(() => {});
  const before = scene.copy();
  await scene.linux((linux) => linux.write("/db", 0, NEW), time);
  return scene.mixedWith(before, ...old);
}

test("times alone make a guess: readers say so, -p holds back, and -y saves what it overwrites", async () => {
  const devices = await afterOverwrite(MIRROR, NOW + 100, 0);
  const before = await snapshot(devices);
  expect(await staleOf(devices)).toEqual(["osd0 guess"]);
  expect(await readFile(devices, "/db")).toEqual({ bytes: NEW, flaws: ["unverified"] });
  expect(await readFile(devices, "/db", { stale: [devices[0]] })).toEqual({ bytes: NEW, flaws: [] });
  expect(await readFile(devices, "/other")).toEqual({ bytes: FILES.other, flaws: [] });
  await check({ devices, repair: "preen", scrub: true });
  expect(await snapshot(devices)).toEqual(before);
  const { undoFile } = await check({ devices, repair: "all", autoUndoFile: newUndoFile() });
  expect([await damageOf(devices), await readFile(devices, "/db")]).toEqual([[], { bytes: NEW, flaws: [] }]);
  await undo({ file: undoFile, devices });
  expect(await snapshot(devices)).toEqual(before);
});

test("a guess that a wrong clock has misled is taken back, and --stale ends current", async () => {
  const devices = await afterOverwrite(MIRROR, NOW - 100, 0);
  const { undoFile } = await check({ devices, repair: "all", autoUndoFile: newUndoFile() });
  expect((await readFile(devices, "/db")).bytes).toEqual(FILES.db);
  await undo({ file: undoFile, devices });
  await check({ devices, repair: "all", stale: [devices[0]] });
  expect([await damageOf(devices), await readFile(devices, "/db")]).toEqual([[], { bytes: NEW, flaws: [] }]);
});

test("hints that contradict each other decide nothing", async () => {
  const devices = await afterOverwrite({ devices: 3, mirrors: 2 }, NOW - 100, 0);
  const { problems, repaired } = await check({ devices, repair: "all" });
  expect([repaired, problems[0].message]).toEqual([
    0,
    expect.stringMatching("nothing can tell which is older"),
  ]);
  expect((await readFile(devices, "/db")).flaws).toEqual(["partial"]);
  expect(await readFile(devices, "/other")).toEqual({ bytes: FILES.other, flaws: [] });
});

test("another repair of -p does not turn a guess into a fact", async () => {
  const devices = await afterOverwrite(MIRROR, NOW + 100, 0);
  await devices[1].write(PID, 0x10000n, 16n, Buffer.of(99));
  expect((await check({ devices, repair: "preen" })).repaired).toBe(1);
  expect(await staleOf(devices)).toEqual(["osd0 guess"]);
});

test("a read compares parity, and so shows a member that has missed only bytes", async () => {
  const raid5 = await afterOverwrite({ devices: 4, raid: 5 }, NOW + 100, 1);
  expect([await codesOf(raid5), (await readFile(raid5, "/db")).flaws]).toEqual([[], ["unverified"]]);
  expect((await readFile(raid5, "/db", { acceptMembers: true })).flaws).toEqual([]);
  const raid6 = await afterOverwrite({ devices: 5, raid: 6 }, NOW + 100, 1);
  expect(await readFile(raid6, "/db")).toEqual({ bytes: NEW, flaws: [] });
});

test("a read compares the parity of one group while another has lost a device", async () => {
  const devices = await afterOverwrite({ devices: 6, raid: 5, groupWidth: 3, groupDepth: 2 }, NOW + 100, 2);
  expect((await readFile(devices.toSpliced(5, 1), "/db")).flaws).toContain("unverified");
});

test("two stale members of RAID 6 that outvote a current one are a guess, which -p leaves alone", async () => {
  const scene = await Scene.of({ devices: 4, raid: 6 }, { db: filled(100, "old") });
  const before = scene.copy();
  await scene.linux((linux) => linux.write("/db", 0, filled(100, "new")));
  const [home] = scene.layout.homeOf(objectIdOf(scene.inodes.db));
  const devices = scene.mixedWith(before, (home + 2) % 4, (home + 3) % 4);
  const { problems } = await check({ devices, repair: "preen", scrub: true });
  expect(problems.at(-1)).toMatchObject({ code: "parity-mismatch", basis: "guess", repaired: false });
});

test("a resync beside another member's wrong byte saves the only good copy", async () => {
  const scene = await Scene.of(MIRROR, FILES);
  const before = scene.copy();
  await scene.mount((tree) => tree.chmod("/db", 0o600));
  const devices = scene.mixedWith(before, 0);
  await devices[1].write(PID, objectIdOf(scene.inodes.db), 5n, Buffer.from("rot"));
  const { problems, undoFile } = await check({ devices, repair: "all", autoUndoFile: newUndoFile() });
  expect(problems.map(({ code, basis }) => `${code} ${basis}`)).toEqual([
    "device-stale fact",
    "file-outdated guess",
  ]);
  await undo({ file: undoFile, devices });
  expect((await readFile([devices[0]], "/db")).bytes).toEqual(FILES.db);
});

test("replace --force saves what it overwrites on a member", async () => {
  const devices = await afterOverwrite(MIRROR, NOW, 0);
  const before = await snapshot(devices);
  const options = { devices: [devices[0]], replacements: [devices[1]], force: true };
  const { undoFile } = await replace({ ...options, autoUndoFile: newUndoFile() });
  expect((await readFile(devices, "/db")).bytes).toEqual(FILES.db);
  await undo({ file: undoFile, devices });
  expect(await snapshot(devices)).toEqual(before);
});

test("a page that cannot be read is written anew while an undo file is kept", async () => {
  const { osds, inodes } = await Scene.of(MIRROR, FILES);
  osds[0].peek(objectIdOf(inodes.db)).badPages.add(4096n);
  await check({ devices: osds, repair: "all", scrub: true, undoFile: join(scratchFolder(), "undo") });
  expect(await damageOf(osds)).toEqual([]);
});

test("a lost component beside an old member makes no current member stale", async () => {
  for (const writer of ["mount", "linux"]) {
    const scene = await Scene.of({ devices: 5, raid: 6 }, FILES);
    const before = scene.copy();
    await scene[writer](async (tree) => {
      for (const name of ["/a", "/b", "/c"]) await tree.create(name);
    });
    for (const old of scene.osds.keys()) {
      const devices = scene.mixedWith(before, old);
      await devices[(old + 1) % 5].remove(PID, objectIdOf(6n));
      expect(await staleOf(devices), writer).toEqual([`osd${old} fact`]);
    }
  }
});

test("a lost component and another member's wrong byte in a directory make no member stale", async () => {
  const { osds, inodes } = await Scene.of({ devices: 3, mirrors: 2 }, FILES);
  await (await Surgery.on(osds)).scribble(2n, 44n, Buffer.from("X"), 1);
  await osds[0].remove(PID, objectIdOf(inodes.other));
  expect(await staleOf(osds)).toEqual([]);
});

test("a file that Linux has shrunk gets its size from the data, though its stale primary device has parity of more", async () => {
  const scene = await Scene.of({ devices: 3, raid: 5 }, { db: filled(12_000, "old") });
  const before = scene.copy();
  await scene.linux((linux) => linux.truncate("/db").then(() => linux.write("/db", 0, filled(5000, "new"))));
  const [home] = scene.layout.homeOf(objectIdOf(scene.inodes.db));
  const devices = scene.mixedWith(before, home);
  await check({ devices, repair: "all", stale: [devices[home]] });
  expect([await damageOf(devices), (await readFile(devices, "/db")).bytes]).toEqual([
    [],
    filled(5000, "new"),
  ]);
});

test("repairs that replace no stored bytes make no undo file, nor does the library unasked", async () => {
  const { osds, inodes } = await Scene.of(MIRROR, FILES);
  await (await Surgery.on(osds)).dropInode(inodes.db);
  const autoUndoFile = newUndoFile();
  const result = await check({ devices: osds, repair: "all", autoUndoFile });
  expect([result.problems[0].basis, result.undoFile, existsSync(autoUndoFile)]).toEqual([
    "guess",
    undefined,
    false,
  ]);
  const unsaved = await check({ devices: await afterOverwrite(MIRROR, NOW + 100, 0), repair: "all" });
  expect([unsaved.repaired, unsaved.undoFile]).toEqual([1, undefined]);
});

const GUESS = "exofs-fsck -y --scrub v/osd?";

test("-y names its undo file in the summary and in JSON, and the line takes the repair back", () => {
  const { type, follow, at } = desk({ v: "raid5-4-bad-parity" });
  const [said] = follow(`XDG_STATE_HOME=$PWD/state ${GUESS}`, 1, 0);
  const [name] = readdirSync(at("state/exofs-tools"));
  expect(said).toContain(`exofs undo ${at(`state/exofs-tools/${name}`)} v/osd0`);
  expect([
    said.includes("Repaired, on a guess:"),
    statSync(at(`state/exofs-tools/${name}`)).mode & 0o777,
  ]).toEqual([true, 0o600]);
  const { undoFile, problems, repaired } = JSON.parse(
    type(`HOME=$PWD/home XDG_STATE_HOME= ${GUESS} --json`).said,
  );
  expect([repaired, problems[0].basis, existsSync(undoFile)]).toEqual([2, "guess", true]);
  expect(undoFile).toContain(at("home/.local/state/exofs-tools/"));
});

test("where no undo file can be made, a guess is held back, and both offers lead on", () => {
  for (const offer of ["-z elsewhere.undo", "--no-undo"]) {
    const { type, at } = desk({ v: "raid5-4-bad-parity" });
    writeFileSync(at("state"), "no folder");
    const before = folderDigest(at("v"));
    const { code, said } = type(`XDG_STATE_HOME=$PWD/state ${GUESS}`);
    expect([code, said, folderDigest(at("v"))]).toEqual([
      4,
      expect.stringMatching(/-z FILE.*--no-undo/),
      before,
    ]);
    expect(type(`XDG_STATE_HOME=$PWD/state ${GUESS} ${offer}`).code).toBe(1);
  }
});

test.each([
  ["exofs ls", 0],
  ["exofs info", 0],
  ["exofs cat --path /hello.txt", 0],
  ["exofs extract --to out", 0],
  ["exofs layout get", 0],
  ["exofs layout set --window 1", 8],
  ["exofs protect", 8],
  ["exofs-fsck -n", 4],
])("%s takes --stale and --accept-members", (command, codeWithStale) => {
  const { type } = desk({ v: "history-mirror-2" });
  expect(type(`${command} --stale=./v/osd0 v/osd1`)).toMatchObject({
    code: codeWithStale,
    said: expect.stringContaining("osd0 is out of date: it was named with --stale"),
  });
  expect(type(`${command} --accept-members v/then/osd0 v/osd1`).said).not.toMatch(
    /osd0 is out of date|unknown/,
  );
});

test.each(["exofs protect", "exofs layout set --window 1", "exofs replace --old v/osd1 --with new"])(
  "where %s refuses an old member, its line leads on",
  (command) => {
    const { type, follow } = desk({ v: "history-raid6-5" });
    const line = `${command} v/then/osd0 v/osd[1-4]`;
    follow(line, 8, 1);
    expect(type(line).code).toBe(0);
  },
);

test("the run that finishes an interrupted one keeps that one's undo file usable", async () => {
  const start = await afterOverwrite(MIRROR, NOW + 100, 0);
  for (const osd of start) await osd.create(PID, objectIdOf(99n));
  const before = await snapshot(start);
  const whole = failing(cloneAll(start), Infinity, { staysDown: true });
  await check({ devices: whole.osds, repair: "all" });
  for (let at = 0; at < whole.count; at++) {
    const devices = cloneAll(start);
    const folder = scratchFolder();
    const [first, second] = ["1.undo", "2.undo"].map((name) => join(folder, name));
    await expect(
      check({ devices: failing(devices, at, { staysDown: true }).osds, repair: "all", autoUndoFile: first }),
    ).rejects.toThrow(InjectedFailure);
    await check({ devices, repair: "all", autoUndoFile: second });
    for (const file of [second, first].filter(existsSync)) await undo({ file, devices });
    expect(await snapshot(devices), `write ${at}`).toEqual(before);
  }
});

test("the replace that finishes an interrupted one keeps that one's undo file usable", async () => {
  const scene = await Scene.of({ devices: 3, mirrors: 2 }, { db: filled(100, "old") });
  const start = [scene.osds[0], scene.osds[2], await blankDevice("new")];
  await start[0].write(PID, objectIdOf(scene.inodes.db), 0n, Buffer.from("wrong"));
  const before = await snapshot(start.slice(0, 2));
  for (let at = 0, isDone = false; !isDone; at++) {
    const devices = cloneAll(start);
    const folder = scratchFolder();
    const saved = [];
    const run = ([survivor, ...replacements]) =>
      replace({
        devices: [survivor],
        replacements,
        force: true,
        autoUndoFile: join(folder, `${saved.length}.undo`),
        onUndoFile: (file, named) =>
          saved.push({ file, devices: devices.filter(({ address }) => named.includes(address)) }),
      });
    isDone = await run(failing(devices, at, { staysDown: true }).osds).then(
      Boolean,
      (error) => !(error instanceof InjectedFailure) && Promise.reject(error),
    );
    if (!isDone) await run(devices);
    for (const one of saved.reverse()) await undo(one);
    expect(await snapshot(devices.slice(0, 2)), `write ${at}`).toEqual(before);
  }
});

test("votes that make a file end in zeros are a guess, since its size may be that of an old inode", async () => {
  const scene = await Scene.of({ devices: 5, raid: 6 }, { db: filled(3000, "old") });
  const before = scene.copy();
  await scene.linux((linux) => linux.truncate("/db").then(() => linux.write("/db", 0, filled(73, "new"))));
  const [home] = scene.layout.homeOf(objectIdOf(scene.inodes.db));
  const devices = scene.mixedWith(before, home);
  expect((await readFile(devices, "/db")).flaws).toEqual(["unverified"]);
  await check({ devices, repair: "all", stale: [devices[home]] });
  expect(await readFile(devices, "/db")).toEqual({ bytes: filled(73, "new"), flaws: [] });
});

test("a backup inode that fits the data is believed before a stale member's inode with a later ctime", async () => {
  const scene = await Scene.of({ devices: 5, raid: 6 }, { db: filled(7000, "old") });
  const before = scene.copy();
  await scene.mount((tree) => tree.truncate("/db", 100).then(() => tree.truncate("/db", 3000)), NOW - 100);
  const devices = scene.mixedWith(before, ...scene.layout.homeOf(objectIdOf(scene.inodes.db)));
  await check({ devices, repair: "all" });
  expect((await readFile(devices, "/db")).bytes).toEqual(Buffer.concat([filled(100, "old")], 3000));
});

test("a resync overwrites an old page with zeros, though the clock says that the file has not changed", async () => {
  const scene = await Scene.of({ devices: 4, raid: 5 }, FILES);
  const before = scene.copy();
  await scene.mount((tree) => tree.write("/db", 0, Buffer.alloc(30_000)), NOW - 100);
  const devices = scene.mixedWith(before, 2);
  await check({ devices, repair: "all" });
  expect([await damageOf(devices), (await readFile(devices, "/db")).bytes.subarray(0, 30_000)]).toEqual([
    [],
    Buffer.alloc(30_000),
  ]);
});

test("-p does not rebuild parity for an old inode's size, where that inode's device is outvoted", async () => {
  const scene = await Scene.of({ devices: 5, raid: 6, stripePages: 2 }, { db: filled(6574, "old") });
  const before = scene.copy();
  await scene.linux((linux) => linux.truncate("/db").then(() => linux.write("/db", 0, filled(249, "new"))));
  const devices = scene.mixedWith(before, ...scene.layout.homeOf(objectIdOf(scene.inodes.db)));
  const { problems } = await check({ devices, repair: "preen" });
  expect(problems.filter(({ code }) => code === "component-short")).toMatchObject([
    { basis: "guess" },
    { basis: "guess" },
  ]);
});

test("two stale members of RAID 6 keep no old parity beside a hole, with which they would outvote the data", async () => {
  const scene = await Scene.of({ devices: 5, raid: 6, stripePages: 2 });
  await scene.linux((linux) =>
    linux.create("/db").then(() => linux.write("/db", 12_763, filled(17_959, "current"))),
  );
  const { bytes } = await readFile(scene.osds, "/db");
  const copy = scene.copy();
  await copy.linux((linux) => linux.write("/db", 28_400, filled(1072, "copy")), NOW);
  for (const first of scene.osds.keys()) {
    const stale = [first, (first + 1) % 5];
    const devices = scene.mixedWith(copy, ...stale);
    await check({ devices, repair: "all", scrub: true, stale: stale.map((device) => devices[device]) });
    expect((await readFile(devices, "/db")).bytes.equals(bytes), String(stale)).toBe(true);
  }
});

test("mirrored parity cannot tell which of two data units is wrong, where each has one copy left", async () => {
  const scene = await Scene.of({ devices: 6, raid: 5, mirrors: 1 }, { db: filled(8192, "old") });
  const oid = objectIdOf(scene.inodes.db);
  const [[first, second]] = scene.layout.stripesOf(oid, 8192);
  await scene.osds[second.devices[0]].write(PID, oid, 0n, Buffer.from("wrong"));
  const devices = scene.osds.filter((_, at) => at !== first.devices[1] && at !== second.devices[1]);
  expect((await readFile(devices, "/db")).flaws).toEqual(["unverified"]);
});

test.each([
  ["at a file's start", 0],
  ["after its first bytes", 2000],
])("-p fills no hole %s with what a member's missed write leaves in the parity", async (_, head) => {
  const scene = await Scene.of({ devices: 3, raid: 5 });
  let oid;
  await scene.linux(async (linux) => {
    oid = objectIdOf((await linux.create("/sparse")).ino);
    if (head > 0) await linux.write("/sparse", 0, filled(head, "head"));
    const [offset, length] = head > 0 ? [4096, 3500] : [5000, 500];
    await linux.write("/sparse", offset, filled(length, "old"));
  });
  const before = scene.copy();
  await scene.linux((linux) => linux.write("/sparse", head + 5100, filled(70, "new")));
  const [[, data]] = scene.layout.stripesOf(oid, 5500);
  const { problems } = await check({ devices: scene.mixedWith(before, data.devices[0]), repair: "preen" });
  const faults = problems.filter(({ severity }) => severity === "problem");
  expect(faults).toMatchObject([{ code: "component-short", basis: "guess", repaired: false }]);
});

test("a tail that only parity shows, of a file whose inode is lost, is a guess", async () => {
  const scene = await Scene.of({ devices: 5, raid: 6 });
  let oid;
  await scene.linux(async (linux) => {
    oid = objectIdOf((await linux.create("/db")).ino);
    await linux.write("/db", 0, filled(6000, "old"));
  });
  const before = scene.copy();
  await scene.linux((linux) => linux.write("/db", 4096, filled(600, "new")));
  const [[first, second]] = scene.layout.stripesOf(oid, 6000);
  const devices = scene.mixedWith(before, second.devices[0]).toSpliced(first.devices[0], 1);
  const { problems } = await check({ devices });
  expect(problems.filter(({ code }) => code === "component-short")).toMatchObject([{ basis: "guess" }]);
});

test("an old mirror of a file that Linux has since made shorter does not fill its hole", async () => {
  const scene = await Scene.of({ devices: 4, mirrors: 1 }, { db: filled(24_000, "old") });
  const before = scene.copy();
  const content = Buffer.concat([Buffer.alloc(8192), filled(100, "new")]);
  await scene.linux((linux) =>
    linux.truncate("/db").then(() => linux.write("/db", 8192, filled(100, "new"))),
  );
  const [, second] = scene.layout.stripesOf(objectIdOf(scene.inodes.db), 8192).flat();
  const [device] = second.devices;
  const devices = scene.mixedWith(before, device);
  await check({ devices, repair: "all", stale: [devices[device]] });
  expect((await readFile(devices, "/db")).bytes).toEqual(content);
});

test("a bad sector under mkfs's needless copy of the root's chunk makes no data of it", async () => {
  const scene = await Scene.of({ devices: 6, raid: 5, mirrors: 1 });
  const root = objectIdOf(2n);
  const [[, second, parity]] = scene.layout.stripesOf(root, 8192);
  await scene.osds[parity.devices[0]].write(PID, root, 2000n, Buffer.from("wrong"));
  scene.osds[second.devices[1]].peek(root).badPages.add(0n);
  await check({ devices: scene.osds, repair: "all", scrub: true });
  expect(await damageOf(scene.osds)).toEqual([]);
});

test("a scrub repairs a wrong byte in a mirror of the parity that ends before its page does", async () => {
  const scene = await Scene.of({ devices: 6, raid: 5, mirrors: 1 }, { db: filled(600, "old") });
  const oid = objectIdOf(scene.inodes.db);
  const [[, , parity]] = scene.layout.stripesOf(oid, 600);
  await scene.osds[parity.devices[1]].truncate(PID, oid, 1000n);
  await scene.osds[parity.devices[1]].write(PID, oid, 0n, Buffer.from("wrong"));
  await check({ devices: scene.osds, repair: "all", scrub: true });
  expect((await check({ devices: scene.osds, scrub: true })).remaining).toBe(0);
});

test("a mirror that the owner calls stale does not fill a hole that Linux has made since", async () => {
  const before = await Scene.of({ devices: 4, mirrors: 1 }, { db: filled(3000, "old") });
  const after = before.copy();
  await after.linux(async (linux) => {
    await linux.truncate("/db", 0);
    await linux.write("/db", 5000, filled(20, "new"));
  });
  const current = Buffer.concat([Buffer.alloc(5000), filled(20, "new")]);
  for (const old of [0, 1, 2, 3]) {
    const devices = after.mixedWith(before, old);
    await check({ devices, repair: "all", scrub: true, stale: [devices[old]] });
    expect(await readFile(devices, "/db")).toEqual({ bytes: current, flaws: [] });
  }
});

test("wrong bytes in a stripe with two holes are not taken for two truncated components", async () => {
  const start = await Scene.of({ devices: 5, raid: 6, stripePages: 2 }, { db: filled(3189, "old") });
  await start.linux((linux) => linux.write("/db", 16_813, filled(4868, "new")));
  const { bytes } = await readFile(start.osds, "/db");
  const oid = objectIdOf(start.inodes.db);
  const [primary] = start.layout.homeOf(oid);
  for (const column of [2, 3, 4]) {
    const devices = cloneAll(start.osds);
    await devices[(primary + column) % 5].write(PID, oid, 4096n, filled(20, "wrong"));
    await check({ devices, repair: "all", scrub: true });
    expect((await readFile(devices, "/db")).bytes.equals(bytes)).toBe(true);
    expect(await damageOf(devices)).toEqual([]);
  }
});

test("a guess that fills the end of a component from parity is saved, since that may be a hole", async () => {
  const scene = await Scene.of({ devices: 3, raid: 5 });
  await scene.linux((linux) => linux.create("/db").then(() => linux.write("/db", 0, filled(827, "start"))));
  const stale = scene.copy();
  await scene.linux((linux) => linux.write("/db", 5300, filled(2892, "after a hole")), NOW + 200);
  const oid = objectIdOf(4n);
  const parity = (scene.layout.homeOf(oid)[0] + 2) % 3;
  const devices = scene.mixedWith(stale, parity);
  const before = await snapshot(devices);
  const { problems, undoFile } = await check({ devices, repair: "all", autoUndoFile: newUndoFile() });
  expect(problems).toContainEqual(expect.objectContaining({ code: "component-short", basis: "guess" }));
  await undo({ file: undoFile, devices });
  expect(await snapshot(devices)).toEqual(before);
});

test("a truncated component does not pass for a shrunk file, where stale members agree with the current parity", async () => {
  const content = filled(14_000, "content");
  const scene = await Scene.of({ devices: 5, raid: 6, stripePages: 2 }, { db: content });
  const before = scene.copy();
  await scene.mount((tree) => tree.create("/later"));
  const oid = objectIdOf(scene.inodes.db);
  const [primary] = scene.layout.homeOf(oid);
  const devices = scene.mixedWith(before, primary, (primary + 3) % 5);
  await devices[(primary + 1) % 5].truncate(PID, oid, 0n);
  expect((await readFile(devices, "/db")).bytes.equals(content)).toBe(true);
});
