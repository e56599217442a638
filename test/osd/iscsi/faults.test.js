import { rmSync } from "node:fs";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { check, openDevice, upgrade } from "../../../src/index.js";
import { crc32c } from "../../../src/osd/iscsi/crc32c.js";
import { collect } from "../../../src/util/concurrency.js";
import { runFsck } from "../../support/commands.js";
import { MemoryOsd } from "../../support/memory-osd.js";
import { senseOf } from "../../support/osd-emulator.js";
import { DIALECT_NAMES } from "../../support/osd-wire.js";
import { byPath, readTree } from "../../support/read-tree.js";
import { damageOf, INO, inMemory, Surgery, seededRandom, snapshot } from "../../support/surgery.js";
import { freePort, serve } from "../../support/targets.js";
import { copyOfReference, PID, referenceTree } from "../../support/volumes.js";

const OID = 0x10004n;
const once = (action, fault) => {
  let isDone = false;
  return async (command) => {
    if (isDone || command.action !== action || !command.pid) return false;
    isDone = true;
    await fault(command);
    return true;
  };
};

async function opened(settings, options) {
  const target = await serve(await inMemory("single"), { log: [], ...settings });
  const osd = await openDevice(target.addresses[0], { write: true, ...options });
  onTestFinished(() => osd.close());
  return { target, osd };
}

const executeAndDrop = async ({ execute, peer }) => peer.socket.destroy(void (await execute()));

test("the digest is that of RFC 7143", () => {
  const ascending = Buffer.from(Array.from({ length: 32 }, (_, index) => index));
  expect([Buffer.alloc(32), Buffer.alloc(32, 0xff), ascending].map((bytes) => crc32c(bytes))).toEqual([
    0x8a9136aa, 0x62a8ab43, 0x46dd794e,
  ]);
  expect(crc32c(ascending.subarray(5), crc32c(ascending.subarray(0, 5)))).toBe(0x46dd794e);
});

test("a check keeps many commands in flight, only reads, and logs out", async () => {
  const target = await serve(await inMemory("raid5-4"), { log: [] });
  expect((await check({ devices: target.addresses })).remaining).toBe(0);
  expect(target.mostInFlight).toBeGreaterThanOrEqual(32);
  expect(new Set(target.log.map(({ action }) => action))).toEqual(
    new Set(["INQUIRY", "GET ATTRIBUTES", "LIST", "READ"]),
  );
  expect([target.logins, target.logouts]).toEqual([4, 4]);
});

test("the command window is kept to", async () => {
  const target = await serve(await inMemory("single"), { window: 3 });
  expect((await check({ devices: target.addresses })).remaining).toBe(0);
  expect(target.mostInFlight).toBe(3);
});

test("a scan has more commands in flight than other work, and one for IDs alone only lists", async () => {
  const { target, osd } = await opened();
  for (let id = 0x20000n; id < 0x20100n; id++) await target.units[0].osd.create(PID, id);
  target.log = [];
  await collect(osd.scan(PID, [], { lengths: false }));
  expect(new Set(target.log.map(({ action }) => action))).toEqual(new Set(["LIST"]));
  await collect(osd.scan(PID, []));
  expect(target.mostInFlight).toBeGreaterThan(64);
});

test.each(DIALECT_NAMES)("in %s, what a repair wrote is flushed", async (dialect) => {
  const target = await serve(await inMemory("crash-raid5-4"), { log: [], dialect });
  expect((await check({ devices: target.addresses, repair: "all" })).remaining).toBe(0);
  expect(target.log.filter(({ action }) => action === "FLUSH").length).toBeGreaterThan(0);
  expect(target.units.flatMap(({ unflushed }) => [...unflushed])).toEqual([]);
});

test("a flush that fails is a failure", async () => {
  const fault = once("FLUSH", ({ respond }) => respond({ sense: senseOf("042400") }));
  const target = await serve(await inMemory("v0"), { fault });
  await expect(upgrade({ devices: target.addresses })).rejects.toThrow(
    /FLUSH of object .* failed: hardware error/,
  );
});

test.each(["mirror-2", "raid5-4", "raid0-3"])(
  "on %s, attributes that a target cannot read cost a rescue at most their file, and stop a repair",
  async (name) => {
    const osds = await inMemory(name);
    const fault = ({ action, oid, respond }) =>
      action === "GET ATTRIBUTES" && oid === OID && !respond({ sense: senseOf("042400") });
    const home = osds.indexOf((await Surgery.on(osds)).copies(INO.hello)[0]);
    const devices = osds.with(home, (await serve([osds[home]], { fault })).addresses[0]);
    const tree = await readTree(devices, { skipData: name === "raid0-3" ? [INO.hello] : [] });
    const wrong = [...byPath(referenceTree(name))].filter(
      ([path, row]) => tree.get(path).sha256 !== row.sha256,
    );
    expect(wrong.map(([path]) => path)).toEqual(name === "raid0-3" ? ["/hello.txt", "/links/hard"] : []);
    const before = await snapshot(osds);
    await expect(check({ devices, repair: "all" })).rejects.toMatchObject({ kind: "medium" });
    expect(await snapshot(osds)).toEqual(before);
  },
);

test("a ping is answered, and a busy device is asked again", async () => {
  const fault = once("READ", ({ peer, respond }) => {
    peer.send(0x20, 0x80, -1, { 20: 77 });
    respond({ status: 0x08 });
  });
  const { target, osd } = await opened({ fault });
  expect((await osd.read(PID, OID, 0n, 100)).toString()).toBe("hello, exofs\n");
  expect(target.pongs).toEqual([77]);
});

test.each(DIALECT_NAMES)(
  "in %s, a long list is read in pages, with the IDs that osc-osd takes for negative",
  async (dialect) => {
    const memory = new MemoryOsd("many");
    const pids = [...Array.from({ length: 1200 }, (_, index) => PID + BigInt(index)), 2n ** 63n + 5n];
    for (const pid of pids) await memory.createPartition(pid);
    const osd = await openDevice((await serve([memory], { dialect })).addresses[0]);
    onTestFinished(() => osd.close());
    expect(await osd.listPartitions()).toEqual(pids);
  },
);

test.each(DIALECT_NAMES)("in %s, an attribute of any length comes whole", async (dialect) => {
  const { osd } = await opened({ dialect });
  const attribute = { page: 0x10003, number: 2, value: Buffer.alloc(20_000, "layout") };
  await osd.setAttributes(PID, OID, [attribute]);
  expect((await osd.stat(PID, OID, [attribute])).attributes).toEqual([attribute.value]);
  expect(await osd.listAttributes(PID, OID)).toContainEqual(attribute);
});

test.each(DIALECT_NAMES)("in %s, after a drop, reads and writes are repeated", async (dialect) => {
  const { target, osd } = await opened({ dialect });
  target.fault = once("WRITE", executeAndDrop);
  await osd.write(PID, OID, 0n, Buffer.from("HELLO"));
  target.fault = once("READ", executeAndDrop);
  const reads = await Promise.all([0n, 1n, 2n].map((at) => osd.read(PID, OID, at, 3)));
  expect([reads.map(String), target.logins]).toEqual([["HEL", "ELL", "LLO"], 3]);
});

test.each([
  ["CREATE", (osd) => osd.create(PID, 0x20000n)],
  ["REMOVE", (osd) => osd.remove(PID, OID)],
  ["CREATE PARTITION", (osd) => osd.createPartition(0x20000n)],
])("after a drop, %s is not repeated", async (action, run) => {
  const { target, osd } = await opened({ fault: once(action, executeAndDrop) });
  await expect(run(osd)).rejects.toMatchObject({
    kind: "io",
    message: expect.stringMatching(/not safe to repeat/),
  });
  expect(target.log.filter((command) => command.action === action)).toHaveLength(1);
  expect(await osd.listPartitions()).toContain(PID);
});

test.each(DIALECT_NAMES)(
  "in %s, after a drop, another device at the same address is not written to",
  async (dialect) => {
    const { target, osd } = await opened({ dialect });
    const other = (await inMemory("mirror-2"))[0];
    const before = await snapshot([other]);
    target.fault = once("WRITE", ({ peer }) => {
      target.units[0].osd = other;
      peer.socket.destroy();
    });
    await expect(osd.write(PID, OID, 0n, Buffer.from("x"))).rejects.toThrow(/leads to another device/);
    await expect(osd.truncate(PID, OID, 0n)).rejects.toThrow(/leads to another device/);
    expect(await snapshot([other])).toEqual(before);
  },
);

test("a repair whose connection drops at any command ends well, or is finished by the next", async () => {
  const random = seededRandom(4);
  for (let round = 0; round < 12; round++) {
    const osds = await inMemory("crash-single");
    let countdown = 5 + (random.next() % 600);
    const target = await serve(osds, {
      fault: async (command) => countdown-- === 0 && !!(await executeAndDrop(command)),
    });
    await check({ devices: target.addresses, repair: "all" }).catch((error) => {
      expect(error.message).toMatch(/not safe to repeat/);
      return check({ devices: target.addresses, repair: "all" });
    });
    expect(await damageOf(osds)).toEqual([]);
  }
});

const raw =
  (bytes) =>
  ({ peer }) =>
    peer.socket.write(bytes);
const cut =
  (length) =>
  async ({ execute, respond }) =>
    respond({ data: (await execute()).data.subarray(0, length) });
const refuse = (codes) => (command) => command.respond({ sense: senseOf(codes) });

const MISBEHAVIOURS = [
  ["stalls", "READ", () => {}, /no answer within 1 s/],
  ["stops in the middle of a PDU", "READ", raw(Buffer.of(0x25, 0x81)), /no answer within 1 s/],
  ["sends garbage", "READ", raw(Buffer.alloc(4096, "HTTP/1.1 400")), /makes no sense/],
  ["claims a huge segment", "LIST", raw(Buffer.alloc(48, 0xff)), /claims 16777215 bytes/],
  [
    "sends more than was asked for",
    "READ",
    ({ respond, task }) => respond({ data: Buffer.alloc(task.inLength + 4) }),
    /it sends \d+ bytes for offset 0/,
  ],
  [
    "sends data for a far offset",
    "READ",
    ({ peer, task }) => peer.send(0x25, 0x81, task.tag, { 40: 2 ** 31 }, Buffer.alloc(4)),
    /offset 2147483648/,
  ],
  [
    "says that all is well and sends nothing",
    "READ",
    ({ peer, task }) => peer.send(0x21, 0x80, task.tag),
    /it sends 0 bytes and counts/,
  ],
  [
    "asks for data that there is not",
    "READ",
    ({ peer, task }) => peer.send(0x31, 0x80, task.tag, { 44: 2 ** 30 }),
    /asks for 1073741824 bytes/,
  ],
  ["answers another task", "READ", ({ peer }) => peer.send(0x21, 0x80, 0x7777777), /unknown task/],
  ["reads short without saying why", "READ", cut(8), /READ gives 8 of/],
  ["cuts a list of IDs", "LIST", cut(48), /LIST promises/],
  [
    "gives no attributes",
    "GET ATTRIBUTES",
    ({ respond }) => respond({ data: Buffer.concat([Buffer.of(9)], 8) }),
    /does not give what/,
  ],
  ["does not understand a command", "GET ATTRIBUTES", refuse("052400"), /illegal request/],
  ["has a hardware error", "READ", refuse("044400"), /hardware error/],
  ["fails without sense data", "READ", ({ respond }) => respond({ status: 2 }), /without sense data/],
  ["drops every time", "READ", ({ peer }) => peer.socket.destroy(), /again and again/],
  [
    "denies an object that it lists",
    "GET ATTRIBUTES",
    (command) => command.respond({ sense: senseOf("052400", command) }),
    /then denies it/,
  ],
];

/** The others fail beneath the command set. */
const DEPENDS_ON_DIALECT = /reads short|list of IDs|no attributes|not understand|denies/;

test.each([
  ...MISBEHAVIOURS.map((row) => ["OSD-2", ...row]),
  ...MISBEHAVIOURS.filter(([name]) => DEPENDS_ON_DIALECT.test(name)).map((row) => ["OSD-1", ...row]),
])("in %s, a target that %s gives exit 8 and no repair", async (dialect, _, action, misbehave, message) => {
  const osds = await inMemory("single");
  const before = await snapshot(osds);
  const fault = async (command) => {
    if (command.action !== action || !command.pid || (action !== "LIST" && command.oid < OID)) return false;
    await misbehave(command);
    return true;
  };
  const { code, stdout, stderr } = await runFsck(
    "-y",
    `--timeout=${/within/.test(message.source) ? 1 : 60}`,
    (await serve(osds, { fault, dialect })).addresses[0],
  );
  expect([code, stdout, stderr]).toEqual([8, "", expect.stringMatching(message)]);
  // Over a broken link the command cannot take back its claim and its ticket.
  const claim = [0x1fe, 0x1ff].map((number) => ({ page: 0xf0000003, number, value: Buffer.alloc(0) }));
  await osds[0].setAttributes(0n, 0n, claim);
  expect(await snapshot(osds)).toEqual(before);
});

test("a wrong digest is an error", async () => {
  const fault = once("READ", ({ peer }) => peer.socket.write(Buffer.concat([Buffer.of(0x21, 0x80)], 52)));
  const { osd } = await opened({ fault, keys: { HeaderDigest: "CRC32C" } });
  await expect(osd.read(PID, OID, 0n, 1)).rejects.toThrow(/header digest is wrong/);
});

test("FORMAT may take longer than other commands", async () => {
  const { osd } = await opened({ fault: ({ action }) => action === "FORMAT" }, { timeoutSeconds: 1 });
  await expect(osd.format({ capacity: 0n, osdname: Buffer.from("a") })).rejects.toThrow(/within 5 s/);
});

test("an object whose data file is gone is reported, for repair in the store folder", async () => {
  const [store] = copyOfReference("single");
  rmSync(`${store}/dfiles/04/10000.10004`);
  const { problems } = await check({ devices: (await serve([store])).addresses, repair: "all" });
  expect(problems).toMatchObject([
    { code: "component-lost", inode: 4n, noRepair: expect.stringMatching(/store folder/) },
  ]);
});

test("a login is redirected, and fails clearly where there is no such target, no listener or no iSCSI", async () => {
  const target = await serve(await inMemory("single"));
  const front = await serve([], { redirect: `${target.portal.slice("iscsi://".length)},1` });
  expect(
    (await check({ devices: [target.addresses[0].replace(target.portal, front.portal)] })).remaining,
  ).toBe(0);
  await expect(openDevice(`${target.portal}/iqn.other/0`)).rejects.toThrow(/login refused: no such target/);
  const port = await freePort();
  await expect(openDevice(`iscsi://127.0.0.1:${port}/iqn.a/0`)).rejects.toThrow(
    /cannot connect: the connection is refused/,
  );
  const server = createServer((socket) => socket.on("error", () => {}).end(Buffer.alloc(48)));
  onTestFinished(() => server.close());
  await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
  await expect(openDevice(`iscsi://127.0.0.1:${port}/iqn.a/0`)).rejects.toThrow(/does not speak iSCSI/);
});

test("IPv6", async ({ skip }) => {
  const target = await serve(await inMemory("single"), { host: "::1" }).catch(() => skip("no IPv6 loopback"));
  expect((await runFsck("-n", "--scan", target.portal)).code).toBe(0);
});
