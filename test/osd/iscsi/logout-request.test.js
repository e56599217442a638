import { expect, onTestFinished, test, vi } from "vitest";
import { mkfs, openDevice } from "../../../src/index.js";
import { settleAll } from "../../../src/util/concurrency.js";
import { indexes } from "../../../src/util/numbers.js";
import { MemoryOsd } from "../../support/memory-osd.js";
import { damageOf } from "../../support/surgery.js";
import { serve } from "../../support/targets.js";
import { PID } from "../../support/volumes.js";

const COMMAND = 0x01;
const askForLogout = (peer) => peer.send(0x32, 0x80, -1, { 36: 1 << 24, 40: 10 });
const IDS = indexes(40).map((index) => 0x10004n + BigInt(index));

async function opened(settings) {
  const memory = new MemoryOsd("osd");
  await memory.createPartition(PID);
  const target = await serve([memory], { log: [], ...settings });
  const osd = await openDevice(target.addresses[0], { write: true });
  onTestFinished(() => osd.close());
  return { target, osd };
}

const created = ({ log }) => log.flatMap(({ action, oid }) => (action === "CREATE" ? oid : [])).sort();

test("what is in flight is finished, and what waits runs once, in a new session", async () => {
  const fault = ({ oid, peer }) => void (oid === IDS[2] && askForLogout(peer));
  const { target, osd } = await opened({ fault, window: 8 });
  await settleAll(IDS.map((id) => osd.create(PID, id)));
  expect([created(target), target.logins, target.unansweredAtLogout]).toEqual([IDS, 2, [0]]);
});

test("commands that the target turns away meanwhile run in the new session", async () => {
  const { target, osd } = await opened();
  let seen = 0;
  target.onPdu = ({ opcode, header, peer }) => {
    if (opcode !== COMMAND || target.logins > 1 || ++seen < 5) return false;
    if (seen === 5) askForLogout(peer);
    peer.send(0x3f, 0x80, -1, { status: 0x0c << 8 }, header.subarray(0, 48));
    return true;
  };
  await settleAll(IDS.map((id) => osd.create(PID, id)));
  expect([created(target), target.logins]).toEqual([IDS, 2]);
});

test("an idle session logs out at once, and in again when it is needed", async () => {
  const { target, osd } = await opened();
  target.fault = ({ peer }) => {
    target.fault = undefined;
    askForLogout(peer);
  };
  await osd.identify();
  await vi.waitFor(() => expect(target.logouts).toBe(1), 10_000);
  await osd.create(PID, IDS[0]);
  expect([created(target), target.logins]).toEqual([[IDS[0]], 2]);
});

test("mkfs ends well, at whichever command the request comes", async () => {
  for (let at = 0, seen = Infinity; at < seen; at++) {
    const memory = new MemoryOsd("osd");
    seen = 0;
    const target = await serve([memory], { fault: ({ peer }) => void (seen++ === at && askForLogout(peer)) });
    await mkfs({ pid: PID, devices: [{ device: target.addresses[0], format: true }] });
    expect(await damageOf([memory]), `command ${at}`).toEqual([]);
    await target.stop();
  }
});
