import { expect, test } from "vitest";
import { Task } from "../../../src/osd/iscsi/task.js";
import { decodeValueList, encodeGetList } from "../../../src/osd/scsi/attribute-lists.js";
import { ACTIONS, encodeRequest } from "../../../src/osd/scsi/cdb.js";
import { OSD1, OSD2 } from "../../../src/osd/scsi/dialect.js";
import { decodeIdPage } from "../../../src/osd/scsi/id-list.js";
import { decodeSense, SenseError } from "../../../src/osd/scsi/sense.js";
import { EMPTY } from "../../../src/util/bytes.js";
import { commandsOf } from "../../support/capture.js";
import { MemoryOsd } from "../../support/memory-osd.js";
import { OsdEmulator } from "../../support/osd-emulator.js";
import { damageOf, inMemory } from "../../support/surgery.js";
import { PID } from "../../support/volumes.js";

const LINUX = commandsOf("linux-mkfs-and-mount").filter(({ cdb }) => cdb[0] === 0x7f);
const LINUX_OSD1 = commandsOf("linux-osd1").filter(({ dialect }) => dialect === "OSD-1");
const ERRORS = commandsOf("list-and-errors");

/** What our initiator makes of the captured answer. */
function replay({ cdb, out, inLength, answers }) {
  const task = new Task({ cdb, out, inLength }, 0);
  for (const pdu of answers) if (pdu.header[0] === 0x25) task.receive(pdu);
  const { header, data } = answers.at(-1);
  return task.reply(header, header[0] === 0x21 ? data : EMPTY);
}

/** Our encoding of the request that was captured. */
function encodeAgain(dialect, { action, pid, oid, length, start, get, set, room, out }) {
  const data = action === "WRITE" ? out : undefined;
  const wanted = get.length > 0 ? { list: encodeGetList(dialect, get), room } : undefined;
  return encodeRequest(dialect, { action, pid, oid, length, start, set, data, get: wanted }, 60);
}

/** The data length and the status number are filled in when it is sent. */
const masked = (header) => Buffer.from(header).fill(0, 5, 8).fill(0, 28, 32).toString("hex");

const headerLike = ({ header }, command) =>
  new Task(command, header[9]).commandHeader(header.readUInt32BE(16), header.readUInt32BE(24));

test("every command of the Linux initiator is, byte for byte, what we would send", () => {
  expect([...new Set(LINUX.map(({ action }) => action))].sort()).toEqual([
    "CREATE",
    "CREATE PARTITION",
    "FORMAT",
    "GET ATTRIBUTES",
    "READ",
    "REMOVE",
    "SET ATTRIBUTES",
    "WRITE",
  ]);
  for (const captured of LINUX) {
    const { action, out, header } = captured;
    const command = encodeAgain(OSD2, captured);
    expect(command.cdb.toString("hex"), action).toBe(captured.cdb.toString("hex"));
    expect([command.out.equals(out), command.inLength], action).toEqual([true, captured.inLength]);
    expect(masked(headerLike(captured, command)), action).toBe(masked(header));
  }
});

/** Where each field of an OSD-1 CDB starts. */
const OSD1_FIELDS = {
  opcode: 0,
  additionalLength: 7,
  serviceAction: 8,
  options: 10,
  pid: 16,
  oid: 24,
  listIdentifier: 32,
  length: 36,
  start: 44,
  attributeParameters: 52,
  capabilityHead: 80,
  policyAccessTag: 136,
  allowedPid: 140,
  allowedOid: 148,
  capabilityReserved: 156,
  securityParameters: 160,
};

function osd1FieldsOf(cdb) {
  const fields = Object.entries(OSD1_FIELDS);
  return Object.fromEntries(
    fields.map(([name, at], index) => [name, cdb.toString("hex", at, fields[index + 1]?.[1])]),
  );
}

test("in OSD-1 we send what Linux sends, except where it keeps to the layout of OSD-2", () => {
  expect([...new Set(LINUX_OSD1.map(({ action }) => action))].sort()).toEqual(Object.keys(ACTIONS).sort());
  for (const captured of LINUX_OSD1) {
    const { action, out, inLength, header } = captured;
    const command = encodeAgain(OSD1, captured);
    const linux = osd1FieldsOf(captured.cdb);
    expect([linux.additionalLength, captured.cdb.toString("hex", 152, 160)]).toEqual(["e4", linux.pid]);
    expect(osd1FieldsOf(command.cdb), action).toEqual({
      ...linux,
      additionalLength: "c0",
      // tshark, and osc-osd when it spoke OSD-1, read the scope from the first of these bytes.
      ...(action === "FLUSH OSD" && { options: "023000000000" }),
      allowedPid: linux.pid,
      allowedOid: linux.oid,
      capabilityReserved: "00000000",
    });
    expect([command.out.equals(out), command.inLength], action).toEqual([true, inLength]);
    expect(masked(headerLike(captured, { ...command, cdb: captured.cdb })), action).toBe(masked(header));
  }
});

test("in OSD-1 the test target still gives the answers that Linux took, and is left with a clean volume", async () => {
  const osd = new MemoryOsd("osd");
  const emulator = new OsdEmulator(osd, { dialect: "OSD-1" });
  for (const captured of LINUX_OSD1) {
    const { data = EMPTY, sense = EMPTY } = await emulator.execute(captured);
    const taken = replay(captured);
    expect([data.equals(taken.data), sense], captured.action).toEqual([true, taken.sense]);
  }
  expect(await damageOf([osd])).toEqual([]);
});

test("in OSD-1 the lists of IDs decode to what the original library read from them", () => {
  const lists = LINUX_OSD1.filter(({ action }) => action === "LIST");
  expect(lists.map((one) => decodeIdPage(OSD1, "osd", replay(one).data))).toEqual([
    { ids: BigUint64Array.of(PID), continuation: 0n },
    { ids: BigUint64Array.of(0x10001n, 0x10002n, 0x10004n), continuation: 0x10005n },
  ]);
});

test.each([
  ["OSD-2", OSD2, LINUX, 0x10006n],
  ["OSD-1", OSD1, LINUX_OSD1, 0x10005n],
])(
  "in %s the answers to Linux decode, and its file reads back as it was written",
  (_, dialect, commands, big) => {
    for (const captured of commands) {
      const { status, data } = replay(captured);
      if (captured.get.length === 0 || status !== 0) continue;
      expect(decodeValueList(dialect, data).map(({ page, number }) => ({ page, number }))).toEqual(
        captured.get,
      );
    }
    const bytesOf = (action, pick) =>
      Buffer.concat(
        commands
          .filter((one) => one.action === action && one.oid === big)
          .sort((a, b) => Number(a.start - b.start))
          .map(pick),
      );
    const written = bytesOf("WRITE", ({ out }) => out);
    const read = bytesOf("READ", (one) => replay(one).data);
    expect(written.length).toBeGreaterThanOrEqual(300_000);
    expect(read.subarray(0, 300_000).equals(written.subarray(0, 300_000))).toBe(true);
  },
);

test("each error of the real target gets its kind", () => {
  const errors = ERRORS.flatMap((captured) => {
    const sense = decodeSense(replay(captured).sense);
    return sense
      ? [[captured.action, sense.key === 1 ? sense.information : new SenseError("osd", sense, captured).kind]]
      : [];
  });
  expect(errors).toEqual([
    ["GET ATTRIBUTES", "io"],
    ["GET ATTRIBUTES", "not-found"],
    ["READ", 40n],
    ["READ", 0n],
    ["READ", "not-found"],
    ["CREATE", "exists"],
    ["CREATE PARTITION", "exists"],
    ["REMOVE PARTITION", "not-empty"],
    ["FLUSH PARTITION", "io"],
    ["FLUSH OSD", "io"],
    ["REMOVE", "not-found"],
  ]);
});

test("the real target's lists decode, and the malformed one with attributes is refused", () => {
  const lists = ERRORS.filter(({ action }) => action === "LIST").map((one) => replay(one).data);
  const pages = lists.slice(0, 4).map((bytes) => decodeIdPage(OSD2, "osd", bytes));
  expect(pages.map(({ ids, continuation }) => [ids.length, ids[0], continuation])).toEqual([
    [1, PID, 0n],
    [20, 0x10000n, 0x10015n],
    [34, 0x10015n, 0n],
    [0, undefined, 0n],
  ]);
  expect(() => decodeIdPage(OSD2, "osd", lists[4])).toThrow(/no list of IDs/);
  expect(() => decodeIdPage(OSD2, "osd", lists[2].subarray(0, 200))).toThrow(/promises 34 IDs and holds 22/);
});

test("the test target answers as the real one does", async () => {
  const emulator = new OsdEmulator((await inMemory("single"))[0]);
  for (const captured of ERRORS.slice(1).filter(({ action, get }) => action !== "LIST" || get.length === 0)) {
    const real = replay(captured);
    const { data = EMPTY, sense = EMPTY } = await emulator.execute(captured);
    expect([sense.toString("hex"), data.length], captured.action).toEqual([
      real.sense.toString("hex"),
      real.data.length,
    ]);
    if (captured.action === "LIST") expect(data).toEqual(real.data);
  }
});

test.each([
  ["OSD-2", OSD2, ERRORS],
  ["OSD-1", OSD1, LINUX_OSD1.filter(({ action }) => /LIST|GET/.test(action)).slice(-5)],
])(
  "in %s no truncated or flipped answer makes a decoder fail, except by refusing it",
  (_, dialect, commands) => {
    for (const { data, sense } of commands.map(replay)) {
      for (const bytes of [data.subarray(0, 200), sense]) {
        for (let at = 0; at < bytes.length; at++) {
          for (const damaged of [bytes.subarray(0, at), Buffer.from(bytes).fill(0xff, at, at + 1)]) {
            expect(() => [decodeSense(damaged), decodeValueList(dialect, damaged)]).not.toThrow();
            try {
              decodeIdPage(dialect, "osd", damaged);
            } catch (error) {
              expect(error.kind).toBe("io");
            }
          }
        }
      }
    }
  },
);
