import { readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { objectIdOf } from "../../../src/format/ids.js";
import { check, OSD_NAME, UndoError, undo, upgrade } from "../../../src/index.js";
import { interceptChanges } from "../../../src/osd/intercept.js";
import { EMPTY } from "../../../src/util/bytes.js";
import { runExofs, runFsck, start } from "../../support/commands.js";
import { EACH_CASE } from "../../support/damage-cases.js";
import {
  cloneAll,
  damageOf,
  failing,
  INO,
  InjectedFailure,
  inMemory,
  Surgery,
  snapshot,
} from "../../support/surgery.js";
import { copyOfReference, PID, scratchFolder } from "../../support/volumes.js";

const newFile = () => join(scratchFolder(), "undo");
const repair = (devices, undoFile) => check({ devices, repair: "all", scrub: true, undoFile });

async function repaired(name = "crash-raid5-4") {
  const devices = await inMemory(name);
  const file = newFile();
  const before = await snapshot(devices);
  await repair(devices, file);
  return { devices, file, before };
}

async function expectRefused(file, devices, message) {
  const before = await snapshot(devices);
  await expect(undo({ file, devices })).rejects.toSatisfy(
    (error) => error instanceof UndoError && message.test(error.message),
  );
  expect(await snapshot(devices)).toEqual(before);
}

test.each(EACH_CASE.filter(({ name }, index, all) => all[index + 1]?.name !== name))(
  "the repair of $name is undone exactly",
  async ({ volume, damage }) => {
    const devices = await inMemory(volume);
    const file = newFile();
    await damage(await Surgery.on(devices));
    const before = await snapshot(devices);
    await repair(devices, file);
    expect(await snapshot(devices)).not.toEqual(before);
    await undo({ file, devices: devices.toReversed() });
    expect(await snapshot(devices)).toEqual(before);
  },
);

test.each([
  ["v0", 1],
  ["single", 0],
])(
  "the conversion of %s to version %i is undone exactly, a name given on the way too",
  async (name, version) => {
    const devices = await inMemory(name);
    const file = newFile();
    if (version === 1) await devices[0].setAttributes(0n, 0n, [{ ...OSD_NAME, value: EMPTY }]);
    const before = await snapshot(devices);
    await upgrade({ devices, version, undoFile: file });
    await undo({ file, devices });
    expect(await snapshot(devices)).toEqual(before);
  },
);

test("a run that was interrupted at any write is undone; or continued with the same file, and then undone", async () => {
  const start = await inMemory("crash-raid5-4");
  const before = await snapshot(start);
  for (let at = 0; at < 24; at++) {
    const devices = cloneAll(start);
    const file = newFile();
    await expect(repair(failing(devices, at, { staysDown: true }).osds, file)).rejects.toThrow(
      InjectedFailure,
    );
    if (at % 2) expect((await repair(devices, file)).remaining).toBe(0);
    await undo({ file, devices });
    expect(await snapshot(devices)).toEqual(before);
  }
});

test("an undo that is interrupted at any write is finished by the next", async () => {
  const start = await inMemory("crash-raid5-4");
  const file = newFile();
  await (await Surgery.on(start)).setInode(INO.many, { size: 4096n });
  await start[0].create(PID, objectIdOf(58n), [{ page: 0x10009, number: 9, value: Buffer.from("foreign") }]);
  const before = await snapshot(start);
  await repair(start, file);
  const whole = failing(cloneAll(start), Infinity, { staysDown: true });
  await undo({ file, devices: whole.osds });
  for (let at = 0; at <= whole.count; at++) {
    const devices = cloneAll(start);
    await undo({ file, devices: failing(devices, at, { staysDown: true }).osds }).catch((error) =>
      expect(error).toBeInstanceOf(InjectedFailure),
    );
    await undo({ file, devices });
    expect(await snapshot(devices)).toEqual(before);
  }
});

test("each write finds what it replaces in the file already, and a torn last record is no damage", async () => {
  const [osd] = await inMemory("crash-single");
  const file = newFile();
  const before = await snapshot([osd]);
  const moments = [];
  await repair(
    [
      interceptChanges(osd, (_, apply) =>
        apply().then(() => moments.push([osd.clone(), readFileSync(file)])),
      ),
    ],
    file,
  );
  for (const [index, [device, bytes]] of moments.slice(0, 12).entries()) {
    writeFileSync(file, moments[index + 1][1].subarray(0, bytes.length + index * 3));
    await undo({ file, devices: [device] });
    expect(await snapshot([device])).toEqual(before);
  }
});

test("a process that is killed in the middle of a repair is undone", async () => {
  const devices = copyOfReference("crash-raid5-4");
  const file = newFile();
  const before = await snapshot(devices);
  const { child, ended } = start("exofs-fsck", ["-y", "-z", file, ...devices]);
  const watch = setInterval(
    () => statSync(file, { throwIfNoEntry: false })?.size > 20_000 && child.kill("SIGKILL"),
    1,
  );
  await ended.finally(() => clearInterval(watch));
  expect(await runExofs("undo", file, ...devices)).toMatchObject({ code: 0 });
  expect(await snapshot(devices)).toEqual(before);
});

test.each([
  ["an inode that the repair did not touch", (s) => s.setInode(INO.hello, { mtime: 1 })],
  ["a directory that it wrote", (s) => s.setEntry(INO.sizes, "4097", { ino: 0n })],
  ["a new object", (s) => s.osds[1].create(PID, objectIdOf(500n))],
  ["a file that is gone", (s) => s.dropObject(INO.file40000)],
])("undo is refused after a change to %s", async (_, change) => {
  const { devices, file } = await repaired();
  await change(await Surgery.on(devices));
  await expectRefused(file, devices, /has changed since/);
});

test("undo is refused for another volume, or with a device left out", async () => {
  const { devices, file } = await repaired();
  await expectRefused(file, await inMemory("raid5-4"), /another volume/);
  await expectRefused(file, devices.slice(1), /another volume/);
});

test("a file with any bit flipped, or truncated, or of a later version, is refused", async () => {
  const { devices, file } = await repaired("crash-single");
  const good = readFileSync(file);
  for (const at of [0, 8, 13, 25, 36, 41, 60, good.length >> 1, good.length - 20, good.length - 1]) {
    writeFileSync(file, good.with(at, good[at] ^ 2));
    await expectRefused(file, devices, at === 0 ? /not an undo file/ : at === 8 ? /version 3/ : /is damaged/);
  }
  writeFileSync(file, good);
  truncateSync(file, good.length - 300);
  await expectRefused(file, devices, /is damaged/);
});

test("-z never overwrites another file, and then repairs nothing", async () => {
  const devices = copyOfReference("crash-single");
  const file = newFile();
  const before = await snapshot(devices);
  writeFileSync(file, "my thesis");
  for (const path of [file, join(file, "below")])
    expect((await runFsck("-y", "-z", path, ...devices)).code).toBe(8);
  expect([readFileSync(file, "utf8"), await snapshot(devices)]).toEqual(["my thesis", before]);
  await expect(repair(devices, (await repaired()).file)).rejects.toThrow(/another volume/);
  expect(await damageOf(devices)).not.toEqual([]);
});
