import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import {
  check,
  ExofsFileSystem,
  mkfs,
  openDevice,
  protect,
  registerTransport,
  replace,
  upgrade,
} from "../../src/index.js";
import { interceptChanges } from "../../src/osd/intercept.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { senseOf } from "../support/osd-emulator.js";
import { damageOf, inMemory, seededRandom, snapshot } from "../support/surgery.js";
import { serve } from "../support/targets.js";
import { PID } from "../support/volumes.js";

/** Waiting takes no time. With `isElsewhere`, every claim seems to come from another host. */
const world = vi.hoisted(() => ({}));
vi.mock("node:timers/promises", async (original) => ({
  ...(await original()),
  setTimeout: async (ms) => {
    world.sleptMs += ms;
    await world.onSleep?.();
  },
}));
vi.mock("../../src/osd/claim/claimant.js", async (original) => {
  const claimant = await original();
  return {
    ...claimant,
    stateOfClaim: (claim) => (world.isElsewhere ? "elsewhere" : claimant.stateOfClaim(claim)),
  };
});

beforeEach(() => {
  Object.assign(world, { sleptMs: 0, onSleep: undefined, isElsewhere: false });
  // No timer renews a claim, as in a process that is suspended.
  vi.useFakeTimers({ toFake: ["Date", "setInterval", "clearInterval"] });
  return () => vi.useRealTimers();
});

const CLAIM = { page: 0xf0000003, number: 0x1ff };
const OID = 0x10004n;
const suspend = (seconds) => vi.setSystemTime(Date.now() + seconds * 1000);
const textOf = async (osd) => String(await osd.read(PID, OID, 0n, 5));
const claimOn = async (osd, pid) => (await osd.stat(pid, 0n, [CLAIM])).attributes[0]?.toString();
/** As the first release writes it. */
const mountFromElsewhere = (osd, count) =>
  osd.setAttributes(PID, 0n, [{ ...CLAIM, value: Buffer.from(`far\n12\nanother boot\n5\n${count}`) }]);

async function writer(address, options) {
  const osd = await openDevice(address, { write: true, ...options });
  onTestFinished(() => osd.close());
  return osd;
}

async function served(settings) {
  const [memory] = await inMemory("single");
  const target = await serve([memory], settings);
  return { memory, target, address: target.addresses[0] };
}

/** Another host finds the claim abandoned, writes, and leaves. */
async function takeOver(address) {
  suspend(30);
  world.isElsewhere = true;
  const other = await openDevice(address, { write: true });
  await other.write(PID, OID, 0n, Buffer.from("other"));
  await other.close();
}

test.each([
  ["a repair", (devices) => check({ devices, repair: "preen" })],
  ["a mount", (devices) => ExofsFileSystem.open({ devices })],
  ["mkfs", ([device]) => mkfs({ pid: 0x20000n, devices: [{ device }] })],
  ["mkfs --format", ([device]) => mkfs({ pid: PID, devices: [{ device, format: true }] })],
  ["an upgrade", (devices) => upgrade({ devices, version: 0 })],
  ["protect", (devices) => protect({ devices })],
  [
    "replace",
    async (replacements) => replace({ devices: (await inMemory("mirror-2")).slice(1), replacements }),
  ],
])("a writer keeps out %s and no reader, and leaves no trace", async (_, job) => {
  const { memory, address } = await served();
  const before = await snapshot([memory]);
  const first = await writer(address);
  await expect(job([address])).rejects.toMatchObject({
    kind: "busy",
    message: expect.stringContaining(`being written by process ${process.pid}`),
  });
  expect(await damageOf([address])).toEqual([]);
  await first.close();
  expect(await snapshot([memory])).toEqual(before);
  await writer(address);
  expect(world.sleptMs).toBe(0);
});

test("a device without partitions is held too, before and after its format", async () => {
  const [address] = (await serve([new MemoryOsd("new")])).addresses;
  const first = await writer(address, { blank: true });
  await expect(writer(address, { blank: true })).rejects.toMatchObject({ kind: "busy" });
  await first.format({ capacity: 0n, osdname: Buffer.from("a") });
  await expect(writer(address, { blank: true })).rejects.toMatchObject({ kind: "busy" });
});

test("a mount shows its claim on its partition, where the first release looks", async () => {
  const { memory, address } = await served();
  const files = await ExofsFileSystem.open({ devices: [address] });
  expect((await claimOn(memory, PID)).split("\n")[1]).toBe(String(process.pid));
  await expect(writer(address)).rejects.toThrow(`mounted for writing by process ${process.pid}`);
  await files.close();
  expect(await claimOn(memory, PID)).toBeUndefined();
});

test("a claim from another host counts only while it is renewed, and an abandoned one stays to be seen", async () => {
  const { memory, address } = await served();
  await mountFromElsewhere(memory, 0);
  const osd = await writer(address);
  expect(world.sleptMs).toBe(20_000);
  expect(await claimOn(osd, PID)).toMatch(/^far/);
  await osd.close();
  expect(await claimOn(memory, PID)).toMatch(/^far/);
  world.onSleep = () => mountFromElsewhere(memory, 1);
  await expect(writer(address)).rejects.toThrow("by process 12 on far");
});

test("a timer renews the claim of a writer that is idle", async () => {
  const { address } = await served();
  await writer(address);
  world.isElsewhere = true;
  world.onSleep = () => vi.advanceTimersByTimeAsync(250);
  await expect(writer(address)).rejects.toMatchObject({ kind: "busy" });
});

test("a writer that was suspended goes on if nobody came, and changes nothing if anyone did", async () => {
  const { memory, address } = await served();
  const osd = await writer(address);
  suspend(3600);
  await osd.write(PID, OID, 0n, Buffer.from("first"));
  await takeOver(address);
  const before = await snapshot([memory]);
  for (const change of [
    () => osd.write(PID, OID, 0n, Buffer.from("stale")),
    () => osd.remove(PID, OID),
    () => osd.format({ capacity: 0n, osdname: Buffer.from("a") }),
    () => osd.flush(),
  ])
    await expect(change()).rejects.toThrow("taken over");
  await osd.close();
  expect(await snapshot([memory])).toEqual(before);
});

test("a mount that was suspended commits nothing once a mount of the first release has taken over", async () => {
  const { memory, address } = await served();
  const files = await ExofsFileSystem.open({ devices: [address] });
  await files.unlink(files.root, Buffer.from("hello.txt"));
  suspend(30);
  await mountFromElsewhere(memory, 0);
  const [{ "0/0": _, ...before }] = await snapshot([memory]);
  await expect(files.sync()).rejects.toThrow("taken over by process 12 on far");
  expect(files.isReadOnly).toBe(true);
  await expect(files.close()).rejects.toThrow("not unmounted cleanly");
  expect((await snapshot([memory]))[0]).toMatchObject(before);
});

test("a write is not repeated over a new connection after a takeover", async () => {
  const { memory, target, address } = await served();
  const osd = await writer(address);
  target.fault = async ({ action, peer }) => {
    if (action !== "WRITE") return false;
    target.fault = undefined;
    await takeOver(address);
    return !!peer.socket.destroy();
  };
  await expect(osd.write(PID, OID, 0n, Buffer.from("stale"))).rejects.toThrow("taken over");
  expect(await textOf(memory)).toBe("other");
});

test.each([
  ["is sent", false, "later"],
  ["is not sent after a takeover", true, "other"],
])("a write that has waited for the target's window past the lease %s", async (_, isTakenOver, text) => {
  const { memory, target, address } = await served({ window: 1 });
  const osd = await writer(address);
  target.fault = async () => {
    target.fault = undefined;
    await (isTakenOver ? takeOver(address) : suspend(30));
  };
  const [, write] = await Promise.allSettled([textOf(osd), osd.write(PID, OID, 0n, Buffer.from("later"))]);
  expect([write.status, await textOf(memory)]).toEqual([isTakenOver ? "rejected" : "fulfilled", text]);
});

test("the data of a write that the target asks for after the lease is not sent", async () => {
  const { memory, target, address } = await served({ keys: { ImmediateData: "No" } });
  const osd = await writer(address);
  target.onPdu = () => {
    target.onPdu = undefined;
    suspend(30);
    memory.objectAt(0n, 0n).attributes.delete(`${CLAIM.page}/${0x1fe}`);
  };
  await expect(osd.write(PID, OID, 0n, Buffer.from("stale"))).rejects.toThrow("taken over");
  expect(await textOf(memory)).toBe("hello");
});

let openNext;
registerTransport("slow", { open: async () => openNext() });

/** A way to the device on which `before` runs ahead of each look at an attribute and each change. */
function reachedThrough(memory, before) {
  const after = (work) => before().then(work);
  return {
    ...interceptChanges(memory, (_, apply) => after(apply)),
    stat: (...what) => after(() => memory.stat(...what)),
  };
}

test("of writers that come at once, in whatever order their commands arrive, at most one gets in", async () => {
  const random = seededRandom(1);
  const delay = async () => {
    for (let turns = 2 ** (random.next() % 9); turns > 0; turns--) await undefined;
  };
  const winners = [];
  // The timer of a winner is quicker than the patience of the others.
  world.onSleep = () => vi.advanceTimersByTimeAsync(250);
  for (let round = 0; round < 150; round++) {
    const memory = new MemoryOsd("osd");
    openNext = () => reachedThrough(memory, delay);
    const results = await Promise.allSettled([1, 2, 3].map(() => openDevice("slow://", { write: true })));
    const opened = results.flatMap(({ value }) => value ?? []);
    for (const { reason } of results) expect(reason?.kind ?? "busy").toBe("busy");
    winners.push(opened.length);
    for (const osd of opened) await osd.close();
  }
  expect(Math.max(...winners)).toBe(1);
});

test("a writer that is suspended at any step of a renewal finds the takeover", async () => {
  const [start] = await inMemory("single");
  for (let step = 0; step < 2; step++) {
    const memory = start.clone();
    let left = Infinity;
    world.isElsewhere = false;
    openNext = () => reachedThrough(memory, async () => left-- === 0 && takeOver("slow://"));
    const osd = await writer("slow://");
    openNext = () => memory;
    suspend(11);
    left = step;
    await expect(osd.write(PID, OID, 0n, Buffer.from("stale")), `step ${step}`).rejects.toThrow("taken over");
    expect(await textOf(memory)).toBe("other");
  }
});

test("a device that keeps no attribute of ours on its root can still be written, and mounted alone", async () => {
  const fault = ({ pid, set, respond }) =>
    pid === 0n && set.length > 0 && !respond({ sense: senseOf("052600") });
  const { address } = await served({ fault });
  const files = await ExofsFileSystem.open({ devices: [address] });
  await files.unlink(files.root, Buffer.from("hello.txt"));
  await expect(writer(address)).rejects.toMatchObject({ kind: "busy" });
  await files.close();
  expect((await check({ devices: [address], repair: "preen" })).remaining).toBe(0);
});
