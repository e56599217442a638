import { expect, onTestFinished, test, vi } from "vitest";
import { FSCB_OID, objectIdOf } from "../../src/format/ids.js";
import { newInode } from "../../src/format/inode.js";
import { check } from "../../src/fsck/check.js";
import { mkfs } from "../../src/mkfs/mkfs.js";
import { ExofsFileSystem } from "../../src/mount/file-system.js";
import { isOsdError } from "../../src/osd/errors.js";
import { interceptChanges } from "../../src/osd/intercept.js";
import { protect } from "../../src/protect/protect.js";
import { replace } from "../../src/replace/replace.js";
import { upgrade } from "../../src/upgrade/upgrade.js";
import { writeCounters } from "../../src/volume/members/write-counters.js";
import { writeNewNode } from "../../src/volume/tree/new-node.js";
import { contentsOf, inFileSystem, outcomeOf, randomOperations } from "../support/file-operations.js";
import { MemoryOsd } from "../support/memory-osd.js";
import {
  cloneAll,
  codesOf,
  damageOf,
  failing,
  InjectedFailure,
  LONG_RUN_SEEDS,
  Surgery,
  seededRandom,
  snapshot,
} from "../support/surgery.js";
import { PID } from "../support/volumes.js";

const LAYOUTS = {
  "version 0": [1, { version: 0 }],
  mirrors: [2, { mirrors: 1 }],
  "RAID 5": [3, { raid: 5 }],
  ...(LONG_RUN_SEEDS && {
    "RAID 0": [3, {}],
    "RAID 6": [5, { raid: 6, stripePages: 2 }],
    "mirrored RAID 5": [6, { raid: 5, mirrors: 1 }],
    "RAID 5 in groups": [6, { raid: 5, groupWidth: 3, groupDepth: 2 }],
  }),
};

const open = (devices, options) => ExofsFileSystem.open({ devices, accessTimes: "never", ...options });

async function preen(devices) {
  const { problems } = await check({ devices, repair: "preen" });
  return problems.filter(({ severity }) => severity === "problem").map(({ code }) => code);
}

async function contentsOn(devices) {
  const files = await open(devices, { readOnly: true });
  return contentsOf(inFileSystem(files)).finally(() => files.close());
}

/** A volume with a file, and a directory whose next long name needs a new chunk. */
async function prepared(count, layout) {
  const devices = Array.from({ length: count }, (_, index) => new MemoryOsd(`osd${index}`));
  await mkfs({ pid: PID, devices: devices.map((device) => ({ device, format: true })), ...layout });
  const files = await open(devices);
  const tree = inFileSystem(files);
  await tree.create("/0");
  await tree.write("/0", 0, Buffer.alloc(30_000, "old"));
  for (let index = 0; index < 15; index++) await tree.symlink(`/s${index}`.padEnd(256, "x"), "t");
  await files.close();
  return devices;
}

/** Runs a mount on copies. Gives each change and flush, and the files before each operation and at the end. */
async function recorded(start, seed, count) {
  const log = [];
  const states = [];
  const devices = cloneAll(start).map((osd, device) => ({
    ...interceptChanges(osd, ({ method, parameters }, apply) => {
      const kept = parameters.map((one) => (Buffer.isBuffer(one) ? Buffer.from(one) : one));
      log.push({ device, method, parameters: kept });
      return apply();
    }),
    flush: async () => log.push({ device, method: "flush" }),
  }));
  const files = await open(devices);
  const tree = inFileSystem(files);
  const note = async (isSynced) =>
    states.push({ at: log.length, isSynced, contents: await contentsOf(tree) });
  const run = async (operation) => {
    await outcomeOf(tree, operation);
    await note(operation[0] === "sync");
  };
  await note(true);
  for (const operation of [
    ["create", "/new".padEnd(256, "x")],
    ["sync"],
    ["write", "/0", 9000, Buffer.alloc(30_000, "new")],
    ["rename", "/0", "/s0".padEnd(256, "x")],
    ["truncate", "/s0".padEnd(256, "x"), 13_000],
  ])
    await run(operation);
  for await (const operation of randomOperations(tree, "", seed, count)) await run(operation);
  await files.close();
  return { log, states };
}

/** The devices after the first changes of the log. `isLost` is asked about each one that was not flushed. */
async function afterCut(start, log, length, isLost) {
  const devices = cloneAll(start);
  const done = log.slice(0, length);
  const flushed = devices.map((_, device) =>
    done.findLastIndex((one) => one.device === device && one.method === "flush"),
  );
  for (const [index, { device, method, parameters }] of done.entries()) {
    if (method === "flush" || (index > flushed[device] && isLost(log[index]))) continue;
    await devices[device]
      [method](...parameters)
      .catch((error) => expect(isOsdError(error, "not-found")).toBe(true));
  }
  return devices;
}

/** After every write. Before a flush, where most can be lost, also with half of it lost, and with the journal lost. */
function* cutsOf(log, random) {
  for (let cut = 0; cut <= log.length; cut++) {
    if (log[cut - 1]?.method === "flush") continue;
    yield [cut, () => false];
    if (log[cut]?.method !== "flush") continue;
    yield [cut, () => random.next() % 2];
    yield [cut, ({ device, parameters: [, oid] }) => oid === 0n || (device === 0 && random.next() % 2)];
  }
}

const shapeOf = (contents) =>
  [...contents]
    .map(([path, { ino, mode, nlink, bytes }]) => [path, ino, mode, nlink, bytes?.length].join())
    .join("\n");

/** The names and sizes are those of one moment since the last sync, and each byte is of that moment or a later one. */
function expectOneOf(states, cut, contents) {
  const first = states.findLastIndex(({ at, isSynced }, index) => isSynced && (at <= cut || index === 0));
  const next = states.findIndex(({ at }) => at > cut);
  const possible = states.slice(first, next < 0 ? undefined : next + 1);
  const moment = possible.findIndex((state) => shapeOf(state.contents) === shapeOf(contents));
  expect(moment, `names after write ${cut}`).not.toBe(-1);
  for (const [path, { ino, bytes }] of contents) {
    const versions = possible
      .slice(moment)
      .flatMap((state) => [...state.contents.values()].find((one) => one.ino === ino)?.bytes ?? []);
    if (!bytes || versions.some((version) => version.equals(bytes))) continue;
    const alien = bytes.findIndex((byte, at) => !versions.some((version) => version[at] === byte));
    expect(alien, `${path} after write ${cut}`).toBe(-1);
  }
}

test.each(Object.keys(LAYOUTS))(
  "%s: after an interruption at any write, -p gives the files of one moment since the last sync",
  async (name) => {
    const start = await prepared(...LAYOUTS[name]);
    for (let seed = 1; seed <= Math.max(1, LONG_RUN_SEEDS); seed++) {
      const { log, states } = await recorded(start, seed, LONG_RUN_SEEDS ? 40 : 5);
      for (const [cut, isLost] of cutsOf(log, seededRandom(seed * 7919))) {
        const devices = await afterCut(start, log, cut, isLost);
        expect(
          (await preen(devices)).filter((code) => code !== "not-unmounted"),
          `after write ${cut}`,
        ).toEqual([]);
        expect(await codesOf(devices, { scrub: true }), `after write ${cut}`).toEqual([]);
        expectOneOf(states, cut, await contentsOn(devices));
      }
    }
  },
  LONG_RUN_SEEDS ? 3_600_000 : undefined,
);

/** As a crash leaves it: /0 has grown past its size, and there is a file with no name. */
async function crashed(start) {
  const live = cloneAll(start);
  const files = await open(live);
  const tree = inFileSystem(files);
  const { ino } = await tree.stat("/0");
  await tree.write("/0", 0, Buffer.alloc(400_000, "synced"));
  await files.close();
  const again = await open(live);
  await inFileSystem(again).create("/committed");
  await again.write(ino, 399_000n, Buffer.alloc(9000, "lost"));
  await inFileSystem(again).create("/unnamed");
  const devices = cloneAll(live);
  await again.close();
  return { devices, ino };
}

test("a mount for writing replays the journal, even if that is interrupted anywhere; one for reading changes nothing", async () => {
  const { devices } = await crashed(await prepared(...LAYOUTS["RAID 5"]));
  const checked = cloneAll(devices);
  await preen(checked);
  const expected = shapeOf(await contentsOn(checked));
  const warnings = [];
  const onWarning = (message) => warnings.push(message);
  const before = await snapshot(devices);
  await (await open(devices, { readOnly: true, onWarning })).close();
  expect(await snapshot(devices)).toEqual(before);

  const whole = failing(cloneAll(devices), Infinity, { staysDown: true });
  await (await open(whole.osds, { onWarning })).close();
  expect(warnings).toEqual([
    "the volume was not unmounted cleanly",
    "the volume was not unmounted cleanly; its journal has been replayed",
  ]);
  for (let at = 0; at < whole.count; at += 3) {
    const copy = cloneAll(devices);
    const interrupted = open(failing(copy, at, { staysDown: true }).osds).then((files) => files.close());
    await expect(interrupted).rejects.toThrow();
    const files = await open(copy);
    expect(files.readOnlyReason).toBeUndefined();
    await files.close();
    expect(await damageOf(copy)).toEqual([]);
    expect(shapeOf(await contentsOn(copy))).toBe(expected);
  }
});

test("the recovery by a check can be interrupted anywhere", async () => {
  const { devices } = await crashed(await prepared(...LAYOUTS["RAID 5"]));
  const whole = failing(cloneAll(devices), Infinity, { staysDown: true });
  await preen(whole.osds);
  const expected = await contentsOn(whole.osds);
  expect([expected.has("/committed"), expected.has("/unnamed"), expected.get("/0").bytes.length]).toEqual([
    true,
    false,
    400_000,
  ]);
  for (let at = 0; at < whole.count; at++) {
    const copy = cloneAll(devices);
    await expect(preen(failing(copy, at, { staysDown: true }).osds)).rejects.toThrow(InjectedFailure);
    await preen(copy);
    expect(await damageOf(copy)).toEqual([]);
    expect(shapeOf(await contentsOn(copy))).toBe(shapeOf(expected));
  }
  const after = await open(whole.osds);
  expect(after.isReadOnly).toBe(false);
  await after.close();
});

test("the recovery leaves parity alone where the mount did not write, so that damage there can still be repaired", async () => {
  const { devices, ino } = await crashed(await prepared(5, { raid: 6 }));
  await (await Surgery.on(devices)).scribble(ino, 100n, Buffer.from("rot"));
  await preen(devices);
  await check({ devices, repair: "preen", scrub: true });
  expect((await contentsOn(devices)).get("/0").bytes.subarray(0, 4096)).toEqual(Buffer.alloc(4096, "synced"));
});

test("the recovery does not take a component that is gone for zeros", async () => {
  const { devices, ino } = await crashed(await prepared(...LAYOUTS["RAID 5"]));
  await (await Surgery.on(devices)).copies(ino, 1)[0].remove(PID, objectIdOf(ino));
  await preen(devices);
  expect(
    (await contentsOn(devices)).get("/0").bytes.subarray(0, 399_000).equals(Buffer.alloc(399_000, "synced")),
  ).toBe(true);
});

test("the recovery does not undo what the driver has done since the crash", async () => {
  const { devices, ino } = await crashed(await prepared(1, {}));
  const surgery = await Surgery.on(devices);
  await surgery.write(ino, 400_000n, Buffer.alloc(20_000, "driver"));
  await surgery.setInode(ino, { size: 420_000n });
  await preen(devices);
  expect((await contentsOn(devices)).get("/0").bytes.subarray(400_000)).toEqual(
    Buffer.alloc(20_000, "driver"),
  );
});

test("with syncMetadata a name needs no sync, and without it a pause is enough", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout"] });
  onTestFinished(() => vi.useRealTimers());
  for (const syncMetadata of [true, false]) {
    const devices = await prepared(1, {});
    const files = await open(devices, { syncMetadata });
    await inFileSystem(files).mkdir("/made");
    expect((await contentsOn(cloneAll(devices))).has("/made")).toBe(syncMetadata);
    await vi.advanceTimersByTimeAsync(2000);
    await files.stat(files.root);
    expect((await contentsOn(cloneAll(devices))).has("/made")).toBe(true);
    await files.close();
  }
});

test("a member that was copied earlier in the mount is called stale, and not resynced from", async () => {
  const live = await prepared(...LAYOUTS.mirrors);
  const files = await open(live);
  const tree = inFileSystem(files);
  await tree.write("/0", 0, Buffer.from("first"));
  const early = cloneAll(live);
  for (const name of ["/a", "/b"]) await tree.create(name).then(tree.sync);
  await tree.write("/0", 0, Buffer.from("later"));
  await tree.sync();
  for (const old of [0, 1]) {
    const devices = cloneAll(live).with(old, early[old].clone());
    await check({ devices, repair: "preen" });
    const { ino } = await tree.stat("/0");
    expect((await devices[1 - old].read(PID, objectIdOf(ino), 0n, 5)).toString()).toBe("later");
    expect(await codesOf(devices)).toContain("device-stale");
    await check({ devices, repair: "all" });
    expect(await damageOf(devices)).toEqual([]);
    expect((await contentsOn(devices)).get("/0").bytes.toString("latin1", 0, 5)).toBe("later");
  }
  await files.close();
});

test("a member that died in the crash can be replaced; protect and a conversion wait for the check", async () => {
  const { devices } = await crashed(await prepared(...LAYOUTS["RAID 5"]));
  await expect(protect({ devices })).rejects.toThrow(/not unmounted cleanly/);
  for (const lost of devices.keys()) {
    const rest = cloneAll(devices).toSpliced(lost, 1);
    const spare = new MemoryOsd("new");
    await replace({ devices: rest, replacements: [spare] });
    await check({ devices: [...rest, spare], repair: "all", scrub: true });
    expect(await damageOf([...rest, spare])).toEqual([]);
    const { bytes } = (await contentsOn([...rest, spare])).get("/0");
    expect(bytes.subarray(0, 399_000).equals(Buffer.alloc(399_000, "synced"))).toBe(true);
  }
  const single = await crashed(await prepared(1, {}));
  await expect(upgrade({ devices: single.devices, version: 0 })).rejects.toThrow(/unfinished/);
});

test("wherever a mount is interrupted, the recovery keeps a file that the driver has made since", async () => {
  const start = await prepared(1, {});
  const { log } = await recorded(start, 1, 0);
  for (let cut = 0; cut <= log.length; cut++) {
    const devices = await afterCut(start, log, cut, () => false);
    const surgery = await Surgery.on(devices);
    const ino = (await devices[0].read(PID, FSCB_OID, 0n, 8)).readBigUInt64LE();
    await writeNewNode(surgery.volume, ino, newInode({ mode: 0o100644, size: 1n }, 1), Buffer.from("x"));
    await writeCounters(surgery.volume, { nextId: ino + 1n });
    await preen(devices);
    expect((await devices[0].stat(PID, objectIdOf(ino), []))?.length, `after write ${cut}`).toBe(1n);
  }
});

test("appends that go round more files than a commit lists at first stop costing a commit each", async () => {
  const [osd] = await prepared(1, {});
  let flushes = 0;
  const counted = { ...failing([osd], Infinity, {}).osds[0], flush: async () => void flushes++ };
  const files = await open([counted]);
  const inos = [];
  for (let index = 0; index < 150; index++) inos.push((await inFileSystem(files).create(`/log${index}`)).ino);
  await files.sync();
  const appendToAll = async (round) => {
    for (const ino of inos) await files.write(ino, BigInt(round), Buffer.from("x"));
  };
  await appendToAll(0);
  await appendToAll(1);
  const before = flushes;
  await appendToAll(2);
  expect(flushes).toBe(before);
  const crashed = cloneAll([osd]);
  await files.close();
  await preen(crashed);
  expect(await damageOf(crashed)).toEqual([]);
});
