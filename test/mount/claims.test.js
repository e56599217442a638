import { expect, onTestFinished, test, vi } from "vitest";
import { CLAIM_ATTRIBUTE, Claim, openBesideMounts } from "../../src/osd/claims.js";
import { inMemory } from "../support/surgery.js";
import { PID } from "../support/volumes.js";

const clock = vi.hoisted(() => ({ onSleep: async () => {} }));
vi.mock("node:timers/promises", () => ({ setTimeout: () => clock.onSleep() }));

const open = (osd, write = true) => openBesideMounts(async () => osd, { write });
const claimFromElsewhere = (osd, count) =>
  osd.setAttributes(PID, 0n, [
    { ...CLAIM_ATTRIBUTE, value: Buffer.from(`far\n12\nanother boot\n5\n${count}`) },
  ]);

test("a claim keeps out writers, and no readers, until it is released", async () => {
  const [osd] = await inMemory("fresh-single");
  const claim = new Claim([osd], PID);
  await claim.take();
  await expect(open(osd)).rejects.toThrow(`mounted for writing by process ${process.pid}`);
  expect(await open(osd, false)).toBe(osd);
  await claim.release();
  expect(await open(osd)).toBe(osd);
});

test("a claim from another host counts only while it is renewed", async () => {
  const [osd] = await inMemory("fresh-single");
  await claimFromElsewhere(osd, 0);
  expect(await open(osd)).toBe(osd);
  clock.onSleep = () => claimFromElsewhere(osd, 1);
  onTestFinished(() => Object.assign(clock, { onSleep: async () => {} }));
  await expect(open(osd)).rejects.toThrow("by process 12 on far");
});

test("a claim that has been taken over is not renewed, and the other one is not removed", async () => {
  const [osd] = await inMemory("fresh-single");
  const claim = new Claim([osd], PID);
  await claim.take();
  await claimFromElsewhere(osd, 0);
  await expect(claim.renew()).rejects.toThrow("on far");
  await claim.release();
  expect((await osd.stat(PID, 0n, [CLAIM_ATTRIBUTE])).attributes[0].toString()).toMatch(/^far/);
});
