import { expect, test } from "vitest";
import { check } from "../../../src/index.js";
import { discoverDevices } from "../../../src/osd/open.js";
import { runExofs } from "../../support/commands.js";
import { MemoryOsd } from "../../support/memory-osd.js";
import { senseOf } from "../../support/osd-emulator.js";
import { inMemory } from "../../support/surgery.js";
import { serve } from "../../support/targets.js";

const blanks = (count) => Array.from({ length: count }, () => new MemoryOsd("blank"));
const COMMAND = 0x01;
const LOGIN = 0x03;
const TEXT = 0x04;

test.each([1, 63, 64, 300, 1023])("a target whose only LUN is %i is found", async (lun) => {
  const { portal, addresses } = await serve(blanks(1), { lun });
  expect(await discoverDevices(portal)).toEqual(addresses);
});

test("a target that cannot list its LUNs is found", async () => {
  const fault = ({ action, respond }) => action === "REPORT LUNS" && !respond({ sense: senseOf("052000") });
  const { portal, addresses } = await serve(blanks(1), { lun: 2, fault });
  expect(await discoverDevices(portal)).toEqual(addresses);
});

test("pings and events during discovery are answered and passed over", async () => {
  const onPdu = ({ opcode, peer }) => {
    if (opcode !== TEXT) return;
    peer.send(0x20, 0x80, -1, { 20: -1 });
    peer.send(0x20, 0x80, -1, { 20: 77 });
    peer.send(0x32, 0x80, -1, { 36: 0xff << 24 });
  };
  const target = await serve(blanks(2), { onPdu });
  expect(await discoverDevices(target.portal)).toEqual(target.addresses);
  expect(target.pongs).toEqual([77, 77]);
});

test.each([
  ["the login's next request", ({ opcode, peer }) => opcode === LOGIN && peer.offered],
  ["the first request after the login", ({ opcode }) => opcode === TEXT || opcode === COMMAND],
])("a portal that agrees to a digest and hangs up at %s is used without one", async (_, isTime) => {
  const onPdu = (pdu) =>
    isTime(pdu) && pdu.peer.offered.get("HeaderDigest") !== "None" && pdu.peer.socket.destroy();
  const target = await serve(await inMemory("single"), { keys: { HeaderDigest: "CRC32C" }, onPdu });
  expect(await discoverDevices(target.portal)).toEqual(target.addresses);
  expect((await check({ devices: target.addresses })).remaining).toBe(0);
});

test("a portal that always hangs up is an error", async () => {
  const onPdu = ({ opcode, peer }) => opcode === TEXT && peer.socket.destroy();
  const target = await serve(blanks(1), { keys: { HeaderDigest: "CRC32C" }, onPdu });
  await expect(discoverDevices(target.portal)).rejects.toThrow(/the connection dropped/);
  expect(target.logins).toBe(2);
});

test("odd target names are escaped and reached, and an impossible one fails alone", async () => {
  const names = ["iqn.a-/var/osd 0", "iqn.b@127.0.0.1?\x1b[2J", "iqn.c%41", "", "x".repeat(300)];
  const { portal } = await serve(blanks(3), { names });
  const { code, stdout } = await runExofs("scan", "--json", portal);
  const { devices, failures } = JSON.parse(stdout);
  expect(devices.map(({ address }) => address.slice(portal.length))).toEqual([
    "/iqn.a-%2Fvar%2Fosd%200/0",
    "/iqn.b%40127.0.0.1%3F%1B[2J/0",
    "/iqn.c%2541/0",
  ]);
  expect([code, failures.map(({ error }) => /name has (\d+)/.exec(error)[1])]).toEqual([8, ["0", "300"]]);
});
