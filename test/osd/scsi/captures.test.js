import { expect, test } from "vitest";
import { Task } from "../../../src/osd/iscsi/task.js";
import { decodeValueList, encodeGetList } from "../../../src/osd/scsi/attribute-lists.js";
import { encodeRequest } from "../../../src/osd/scsi/cdb.js";
import { decodeIdPage } from "../../../src/osd/scsi/id-list.js";
import { decodeSense, SenseError } from "../../../src/osd/scsi/sense.js";
import { EMPTY } from "../../../src/util/bytes.js";
import { commandsOf } from "../../support/capture.js";
import { OsdEmulator } from "../../support/osd-emulator.js";
import { inMemory } from "../../support/surgery.js";
import { PID } from "../../support/volumes.js";

const LINUX = commandsOf("linux-mkfs-and-mount").filter(({ cdb }) => cdb[0] === 0x7f);
const ERRORS = commandsOf("list-and-errors");

/** What our initiator makes of the captured answer. */
function replay({ cdb, out, inLength, answers }) {
  const task = new Task({ cdb, out, inLength }, 0);
  for (const pdu of answers) if (pdu.header[0] === 0x25) task.receive(pdu);
  const { header, data } = answers.at(-1);
  return task.reply(header, header[0] === 0x21 ? data : EMPTY);
}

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
    const { action, pid, oid, length, start, get, set, room, out, header } = captured;
    const request = { action, pid, oid, length, start, set, data: action === "WRITE" ? out : undefined };
    const command = encodeRequest(
      { ...request, get: get.length > 0 ? { list: encodeGetList(get), room } : undefined },
      60,
    );
    expect(command.cdb.toString("hex"), action).toBe(captured.cdb.toString("hex"));
    expect([command.out.equals(out), command.inLength], action).toEqual([true, captured.inLength]);
    const ours = new Task(command, header[9]).commandHeader(header.readUInt32BE(16), header.readUInt32BE(24));
    // The data length and the status number are filled in when it is sent.
    const masked = (bytes) => Buffer.from(bytes).fill(0, 5, 8).fill(0, 28, 32).toString("hex");
    expect(masked(ours), action).toBe(masked(header));
  }
});

test("the answers to Linux decode, and its file reads back as it was written", () => {
  for (const captured of LINUX) {
    const { status, data } = replay(captured);
    if (captured.get.length === 0 || status !== 0) continue;
    expect(decodeValueList(data).map(({ page, number }) => ({ page, number }))).toEqual(captured.get);
  }
  const bytesOf = (action, pick) =>
    Buffer.concat(
      LINUX.filter((one) => one.action === action && one.oid === 0x10006n)
        .sort((a, b) => Number(a.start - b.start))
        .map(pick),
    );
  const [written, read] = [bytesOf("WRITE", ({ out }) => out), bytesOf("READ", (one) => replay(one).data)];
  expect(written.length).toBeGreaterThanOrEqual(300_000);
  expect(read.subarray(0, 300_000).equals(written.subarray(0, 300_000))).toBe(true);
});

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
  const pages = lists.slice(0, 4).map((bytes) => decodeIdPage("osd", bytes));
  expect(pages.map(({ ids, continuation }) => [ids.length, ids[0], continuation])).toEqual([
    [1, PID, 0n],
    [20, 0x10000n, 0x10015n],
    [34, 0x10015n, 0n],
    [0, undefined, 0n],
  ]);
  expect(() => decodeIdPage("osd", lists[4])).toThrow(/no list of IDs/);
  expect(() => decodeIdPage("osd", lists[2].subarray(0, 200))).toThrow(/promises 34 IDs and holds 22/);
});

test("the test target answers as the real one does", async () => {
  const emulator = new OsdEmulator((await inMemory("single"))[0]);
  for (const captured of ERRORS.slice(1).filter(({ action, get }) => action !== "LIST" || get.length === 0)) {
    const [real, { data = EMPTY, sense = EMPTY }] = [replay(captured), await emulator.execute(captured)];
    expect([sense.toString("hex"), data.length], captured.action).toEqual([
      real.sense.toString("hex"),
      real.data.length,
    ]);
    if (captured.action === "LIST") expect(data).toEqual(real.data);
  }
});

test("no cut or flipped answer makes a decoder fail in any other way than by refusing it", () => {
  for (const { data, sense } of ERRORS.map(replay)) {
    for (const bytes of [data.subarray(0, 200), sense]) {
      for (let at = 0; at < bytes.length; at++) {
        for (const damaged of [bytes.subarray(0, at), Buffer.from(bytes).fill(0xff, at, at + 1)]) {
          expect(() => [decodeSense(damaged), decodeValueList(damaged)]).not.toThrow();
          try {
            decodeIdPage("osd", damaged);
          } catch (error) {
            expect(error.kind).toBe("io");
          }
        }
      }
    }
  }
});
