import { expect, onTestFinished, test } from "vitest";
import { openDevice } from "../../../src/index.js";
import { senseOf } from "../../support/osd-emulator.js";
import { inMemory } from "../../support/surgery.js";
import { serve } from "../../support/targets.js";
import { PID } from "../../support/volumes.js";

const OID = 0x10004n;
const read = (osd) => osd.read(PID, OID, 0n, 5);

test.each([
  ["READ", "042400", read, { kind: "medium" }],
  ["READ", "052400", read, { kind: "medium", message: expect.stringMatching(/cannot open object 0x10004/) }],
  ["READ", "044400", read, { kind: "io" }],
  ["GET ATTRIBUTES", "042400", (osd) => osd.stat(PID, OID, []), { kind: "medium" }],
  ["GET ATTRIBUTES", "042400", (osd) => osd.identify(), { kind: "io" }],
  ["LIST", "042400", (osd) => osd.listPartitions(), { kind: "io" }],
  [
    "WRITE",
    "042400",
    (osd) => osd.write(PID, OID, 0n, Buffer.from("x")),
    { kind: "io", hint: expect.stringMatching(/may be full/) },
  ],
])("%s that fails with %s (%#)", async (action, codes, run, failure) => {
  const target = await serve(await inMemory("single"));
  const osd = await openDevice(target.addresses[0], { write: true });
  onTestFinished(() => osd.close());
  target.fault = (command) =>
    command.action === action && !command.respond({ sense: senseOf(codes, command) });
  await expect(run(osd)).rejects.toMatchObject(failure);
  target.fault = undefined;
  expect(String(await read(osd))).toBe("hello");
});
