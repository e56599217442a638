import { join } from "node:path";
import { expect, test } from "vitest";
import {
  FILE_LAYOUT_ATTRIBUTE,
  FSCB_OID,
  INODE_ATTRIBUTE,
  objectIdOf,
  STATS_ATTRIBUTE,
  UNFINISHED_PARTITION_ATTRIBUTE,
} from "../../../src/format/ids.js";
import {
  check,
  clearLayout,
  decodeFscb,
  encodeFscb,
  OSD_NAME,
  setLayout,
  undo,
  upgrade,
} from "../../../src/index.js";
import { getAttribute, readObject } from "../../../src/osd/objects.js";
import { withDevices } from "../../../src/osd/open.js";
import { TOMBSTONE } from "../../../src/osd/tombstone.js";
import { EMPTY } from "../../../src/util/bytes.js";
import { runExofs, runMkfs } from "../../support/commands.js";
import { MemoryOsd } from "../../support/memory-osd.js";
import { senseOf } from "../../support/osd-emulator.js";
import { byPath, readTree } from "../../support/read-tree.js";
import { codesOf, INO, inMemory, Surgery, snapshot } from "../../support/surgery.js";
import { serve } from "../../support/targets.js";
import { PID, referenceTree, scratchFolder } from "../../support/volumes.js";

const upstream = async (osds, settings) =>
  (await serve(osds, { generation: "upstream", ...settings })).addresses;
const fscbOf = async (osd) => decodeFscb(await readObject(osd, PID, FSCB_OID, 4096));
const layoutOf = (osd, ino) => getAttribute(osd, PID, objectIdOf(ino), FILE_LAYOUT_ATTRIBUTE);

/** As Linux finds it: a stats attribute counts only if it has 16 bytes. */
async function driverNextId(osd) {
  const stats = await getAttribute(osd, PID, 0n, STATS_ATTRIBUTE);
  return stats?.length === 16 ? stats.readBigUInt64LE() : (await fscbOf(osd)).nextId;
}

test.each([
  ["upstream", TOMBSTONE],
  ["fork", undefined],
])("%s: a removal leaves a tombstone only where it must", async (generation, left) => {
  const [osd] = await inMemory("single");
  const { addresses } = await serve([osd], { generation });
  const oid = objectIdOf(INO.hello);
  const ids = [INODE_ATTRIBUTE, FILE_LAYOUT_ATTRIBUTE];
  const removals = ids.map((id) => ({ ...id, value: EMPTY }));
  await withDevices(addresses, { write: true }, async ([remote]) => {
    await expect(remote.setAttributes(PID, 0x99999n, removals)).rejects.toMatchObject({ kind: "not-found" });
    await remote.setAttributes(PID, oid, removals);
    await remote.create(PID, 0x99999n, removals);
    expect(await remote.listAttributes(PID, oid)).toEqual([]);
  });
  expect((await osd.stat(PID, oid, ids)).attributes).toEqual([left, undefined]);
  expect(await osd.listAttributes(PID, 0x99999n)).toEqual([]);
});

test("mkfs over a volume, and replacing a member, finish", async () => {
  const osds = await inMemory("mirror-2");
  const [first, second, spare] = await upstream([...osds, new MemoryOsd("spare")]);
  expect((await runExofs("replace", "--with", spare, second)).code).toBe(0);
  expect(await codesOf([spare, second], { scrub: true })).toEqual([]);
  expect(await readTree([spare])).toEqual(byPath(referenceTree("mirror-2")));
  expect(await runMkfs("--pid=0x10000", "--force", first)).toMatchObject({ code: 0 });
  expect(await codesOf([first])).toEqual([]);
  expect(await getAttribute(osds[0], PID, 0n, UNFINISHED_PARTITION_ATTRIBUTE)).toEqual(TOMBSTONE);
});

test("after a downgrade and files made by a version 0 driver, an upgrade brings back no stale nextid", async () => {
  const [osd] = await inMemory("single");
  const devices = await upstream([osd]);
  await upgrade({ devices, version: 0 });
  expect(await check({ devices })).toMatchObject({ version: 0, problems: [] });
  expect(await upgrade({ devices, version: 0 })).toMatchObject({ changed: false });
  await osd.write(PID, FSCB_OID, 0n, encodeFscb({ ...(await fscbOf(osd)), nextId: 100n }));
  await upgrade({ devices });
  expect(await check({ devices })).toMatchObject({ version: 1, problems: [] });
  expect(await driverNextId(osd)).toBe(100n);
});

test("a downgrade that is interrupted at any write leaves the true nextid, and a second run finishes", async () => {
  for (let at = 0, wasInterrupted = true; wasInterrupted; at++) {
    const [osd] = await inMemory("single");
    await osd.write(PID, FSCB_OID, 0n, Buffer.of(4));
    let left = at;
    // The root has only the claim, which runs out if it cannot be taken back.
    const fault = ({ action, pid, respond }) =>
      /WRITE|SET|REMOVE/.test(action) && pid !== 0n && left-- === 0 && !respond({ sense: senseOf("044400") });
    const devices = await upstream([osd], { fault });
    const failure = await upgrade({ devices, version: 0 }).then(() => undefined, String);
    wasInterrupted = left < 0;
    expect(failure, `write ${at}`).toEqual(
      wasInterrupted ? expect.stringMatching(/hardware error/) : undefined,
    );
    expect(await driverNextId(osd), `write ${at}`).toBe(62n);
    await upgrade({ devices, version: 0 });
    expect(await check({ devices }), `write ${at}`).toMatchObject({ version: 0, problems: [] });
  }
});

test.each([
  ["v0", 1],
  ["single", 0],
])("the conversion of %s is undone, the naming of the device too", async (name, version) => {
  const [osd] = await inMemory(name);
  if (version === 1) await osd.setAttributes(0n, 0n, [{ ...OSD_NAME, value: EMPTY }]);
  const devices = await upstream([osd]);
  const file = join(scratchFolder(), "undo");
  const before = await snapshot(devices);
  await upgrade({ devices, version, undoFile: file });
  await undo({ devices, file });
  expect(await snapshot(devices)).toEqual(before);
  expect(await codesOf(devices)).toEqual([]);
});

test("a layout is cleared, so that Linux opens the file and version 0 is possible", async () => {
  const [osd] = await inMemory("single");
  const devices = await upstream([osd]);
  const path = "/hello.txt";
  await setLayout({ devices, path, layout: { kind: "moving-window", deviceCount: 1 } });
  expect((await clearLayout({ devices, path })).kinds).toEqual(["file"]);
  expect((await clearLayout({ devices, path })).kinds).toEqual([]);
  expect((await layoutOf(osd, INO.hello)).readUInt16LE()).toBe(0);
  expect(await upgrade({ devices, version: 0 })).toMatchObject({ changed: true });
});

test("repairs that remove an attribute finish, and are undone", async () => {
  const osds = await inMemory("mirror-2");
  const surgery = await Surgery.on(osds);
  await surgery.setAttribute(INO.hello, FILE_LAYOUT_ATTRIBUTE, Buffer.of(1, 0, 0));
  await surgery.dropObject(INO.file4097, [osds[1]]);
  const devices = await upstream(osds);
  const file = join(scratchFolder(), "undo");
  const before = await snapshot(devices);
  expect(await codesOf(devices)).toEqual(["component-missing", "layout-damaged"]);
  await check({ devices, repair: "all", undoFile: file });
  expect(await codesOf(devices, { scrub: true })).toEqual([]);
  await undo({ devices, file });
  expect(await snapshot(devices)).toEqual(before);
});
