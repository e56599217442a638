import { expect, onTestFinished, test } from "vitest";
import { openDevice } from "../../../src/index.js";
import { runExofs } from "../../support/commands.js";
import { senseOf } from "../../support/osd-emulator.js";
import { DIALECT_NAMES } from "../../support/osd-wire.js";
import { inMemory } from "../../support/surgery.js";
import { serve } from "../../support/targets.js";
import { PID, reference } from "../../support/volumes.js";

const HELLO = 0x10004n;
const attribute = (number, length) => ({ page: 0x10003, number, value: Buffer.alloc(length, number) });

async function opened(settings, options) {
  const target = await serve(await inMemory("single"), { log: [], ...settings });
  const osd = await openDevice(target.addresses[0], options);
  onTestFinished(() => osd.close());
  return { target, osd };
}

/** A fault that meets each command of one dialect, or of both. */
const onEach =
  (misbehave, dialects = DIALECT_NAMES) =>
  (command) => {
    if (!dialects.includes(command.dialect)) return false;
    misbehave(command);
    return true;
  };
const refuse = (codes) => (command) => command.respond({ sense: senseOf(codes) });

test("a device that answers in OSD-2 gets no other command", async () => {
  const { target, osd } = await opened();
  expect(osd.dialect).toBe("OSD-2");
  expect(target.log.filter(({ dialect }) => dialect === "OSD-1")).toEqual([]);
});

test.each([
  ["as an invalid field", refuse("052400")],
  ["as an unknown command", refuse("052000")],
  ["as a hardware error", refuse("044400")],
  ["without sense data", ({ respond }) => respond({ status: 2 })],
  ["with no list", ({ respond }) => respond({ data: Buffer.alloc(16) })],
  ["by hanging up", ({ peer }) => peer.socket.destroy()],
])("a device that fails OSD-2 %s is spoken to in OSD-1", async (_, misbehave) => {
  const { osd } = await opened({ dialect: "OSD-1", fault: onEach(misbehave, ["OSD-2"]) });
  expect(osd.dialect).toBe("OSD-1");
  expect(String(await osd.read(PID, HELLO, 0n, 100))).toBe("hello, exofs\n");
});

test("a device that refuses both dialects is no device", () =>
  expect(opened({ fault: onEach(refuse("052000")) })).rejects.toMatchObject({
    kind: "no-device",
    message: expect.stringMatching(/refuses OSD-2 commands.*and OSD-1 commands/),
  }));

test.each(DIALECT_NAMES)("a broken device of %s is reported by its fault", (dialect) =>
  expect(opened({ dialect, fault: onEach(refuse("044400"), [dialect]) })).rejects.toMatchObject({
    kind: "io",
    message: expect.stringMatching(/hardware error/),
  }),
);

test("in OSD-1, attributes that no one answer holds all come, and are never listed in part", async () => {
  const { target, osd } = await opened({ dialect: "OSD-1" }, { write: true });
  const attributes = [attribute(2, 40_000), attribute(3, 65_525), attribute(4, 5)];
  await osd.setAttributes(PID, HELLO, attributes);
  const found = await osd.stat(PID, HELLO, attributes);
  expect(attributes.map(({ value }, index) => value.equals(found.attributes[index]))).toEqual([
    true,
    true,
    true,
  ]);
  expect(found.length).toBe(13n);
  await expect(osd.listAttributes(PID, HELLO)).rejects.toThrow(/do not fit one answer/);
  expect(Math.max(...target.log.map(({ room = 0 }) => room))).toBe(4 + 0xffff);
});

test("in OSD-1, a value that could not be read back is not set", async () => {
  const { osd } = await opened({ dialect: "OSD-1" }, { write: true });
  const tooLong = attribute(2, 65_526);
  await expect(osd.setAttributes(PID, HELLO, [tooLong])).rejects.toThrow(/at most 65525 bytes/);
  expect((await osd.stat(PID, HELLO, [tooLong])).attributes).toEqual([undefined]);
});

test.each([
  ["OSD-2", 40, 44],
  ["OSD-1", 44, 40],
])(
  "in %s, only a refusal that points at byte %i means a read past the end",
  async (dialect, start, other) => {
    const { target, osd } = await opened({ dialect });
    const pointingAt =
      (field) =>
      ({ respond }) =>
        !respond({ sense: Buffer.of(0x72, 5, 0x24, 0, 0, 0, 0, 8, 2, 6, 0, 0, 0xc0, 0, field, 0) });
    target.fault = pointingAt(start);
    expect(await osd.read(PID, HELLO, 100n, 10)).toHaveLength(0);
    target.fault = pointingAt(other);
    await expect(osd.read(PID, HELLO, 100n, 10)).rejects.toMatchObject({ kind: "io" });
  },
);

test("a device that leaves its system ID out of the answer has none, as for Linux", async () => {
  const { target, osd } = await opened({ dialect: "OSD-1" });
  const { osdname } = await osd.identify();
  target.fault = async (command) => {
    const get = command.get.filter(({ number }) => number !== 3);
    return !command.respond(await target.units[0].execute({ ...command, get }));
  };
  expect(await osd.identify()).toEqual({ osdname, systemId: Buffer.alloc(0) });
});

test("exofs scan shows each device's dialect, and a volume may mix them", async () => {
  const osds = await inMemory("raid5-4");
  const older = await serve([osds[0]], { dialect: "OSD-1" });
  const newer = await serve([osds[1]]);
  const places = [older.portal, newer.portal, ...reference("raid5-4").slice(2)];
  const { devices } = JSON.parse((await runExofs("scan", "--json", ...places)).stdout);
  expect(devices.map(({ dialect }) => dialect)).toEqual(["OSD-1", "OSD-2", undefined, undefined]);
  expect((await runExofs("scan", ...places)).stdout).toMatch(
    /dialect\n.*OSD-1\n.*OSD-2\n.* -\n.* -\n\n.*: complete/,
  );
  const members = [...older.addresses, ...newer.addresses, ...places.slice(2)];
  expect((await runExofs("cat", "--path=/hello.txt", ...members)).stdout).toBe("hello, exofs\n");
});
