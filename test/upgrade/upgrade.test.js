import { expect, test } from "vitest";
import { FILE_LAYOUT_ATTRIBUTE, FSCB_OID, STATS_ATTRIBUTE, TABLE_OID } from "../../src/format/ids.js";
import {
  check,
  decodeDeviceTable,
  decodeFscb,
  encodeLayoutAttribute,
  encodeStats,
  OSD_NAME,
  upgrade,
} from "../../src/index.js";
import { getAttribute, readObject } from "../../src/osd/objects.js";
import { EMPTY } from "../../src/util/bytes.js";
import { runFsck, runMkfs } from "../support/commands.js";
import { byPath, readTree } from "../support/read-tree.js";
import {
  cloneAll,
  codesOf,
  failing,
  INO,
  InjectedFailure,
  inMemory,
  Surgery,
  snapshot,
} from "../support/surgery.js";
import { copyOfReference, folderDigest, PID, referenceTree } from "../support/volumes.js";

const read = (osd, oid) => readObject(osd, PID, oid, 4096);
const statsOf = (osd) => getAttribute(osd, PID, 0n, STATS_ATTRIBUTE);
const setStats = (osd, nextId) =>
  osd.setAttributes(PID, 0n, [{ ...STATS_ATTRIBUTE, value: encodeStats({ nextId, numFiles: 1n }) }]);
const dropName = (osd) => osd.setAttributes(0n, 0n, [{ ...OSD_NAME, value: EMPTY }]);
const dropTable = (osd) =>
  osd.remove(PID, TABLE_OID).then(() => osd.write(PID, FSCB_OID, 32n, Buffer.alloc(8)));

const STARTS = [
  ["version 0", "v0", 1, () => {}],
  [
    "version 0 without a name, with a stale stats attribute",
    "v0",
    1,
    (osd) => dropName(osd).then(() => setStats(osd, 9n)),
  ],
  ["version 1 without a table or a name", "single", 1, (osd) => dropTable(osd).then(() => dropName(osd))],
  ["version 1", "single", 0, () => {}],
  [
    "version 1 whose FSCB lags behind the stats attribute",
    "single",
    0,
    (osd) => osd.write(PID, FSCB_OID, 0n, Buffer.of(4)),
  ],
];

test.each(STARTS)(
  "%s: after an interruption at any write the volume is valid, and a second run finishes",
  async (_, name, version, prepare) => {
    const start = await inMemory(name);
    await prepare(start[0]);
    const options = {
      version,
      osdname: version === 1 && (await start[0].identify()).osdname.length === 0 ? "given" : undefined,
    };
    const whole = failing(cloneAll(start), Infinity, { staysDown: true });
    await upgrade({ devices: whole.osds, ...options });
    expect(await check({ devices: whole.osds })).toMatchObject({ version, problems: [] });
    expect(await readTree(whole.osds)).toEqual(byPath(referenceTree(name)));
    expect(decodeFscb(await read(whole.osds[0], FSCB_OID)).nextId).toBe(62n);

    expect(whole.count).toBeGreaterThan(2);
    for (let at = 0; at < whole.count; at++) {
      const devices = cloneAll(start);
      await expect(
        upgrade({ devices: failing(devices, at, { staysDown: true }).osds, ...options }),
      ).rejects.toThrow(InjectedFailure);
      expect((await check({ devices })).remaining, `write ${at}`).toBe(0);
      await upgrade({ devices, ...options });
      expect(await snapshot(devices), `write ${at}`).toEqual(await snapshot(whole.osds));
    }
  },
);

test("going up gives the FSCB and table of the original mkfs; going down gives the version 0 volume back", async () => {
  const [osd] = await inMemory("fresh-v0");
  const [original] = await inMemory("fresh-single");
  await osd.setAttributes(0n, 0n, [{ ...OSD_NAME, value: (await original.identify()).osdname }]);
  const before = await snapshot([osd]);
  await upgrade({ devices: [osd] });
  for (const oid of [FSCB_OID, TABLE_OID]) expect(await read(osd, oid)).toEqual(await read(original, oid));
  await upgrade({ devices: [osd], version: 0 });
  expect(await snapshot([osd])).toEqual(before);
});

test("going up names an unnamed device, and leaves no stale counter", async () => {
  const [osd] = await inMemory("v0");
  await dropName(osd).then(() => setStats(osd, 9n));
  expect(await codesOf([osd])).toEqual(["conversion-remains"]);
  await upgrade({ devices: [osd] });
  const { osdname } = await osd.identify();
  expect(osdname.toString()).toMatch(/^[\da-f-]{36}$/);
  expect([decodeDeviceTable(await read(osd, TABLE_OID)).devices[0].osdname, await statsOf(osd)]).toEqual([
    osdname,
    undefined,
  ]);
});

test("going down takes the stats attribute's counters, and leaves nothing of version 1", async () => {
  const [osd] = await inMemory("crash-single");
  await upgrade({ devices: [osd], version: 0 });
  expect([
    (await read(osd, FSCB_OID)).toString("hex"),
    await read(osd, TABLE_OID),
    await statsOf(osd),
  ]).toEqual(["6d000000000000007d000000f55d0000", undefined, undefined]);
});

test("version 1 without a table is legal, with a note", async () => {
  const devices = await inMemory("single");
  await dropTable(devices[0]);
  expect(await check({ devices })).toMatchObject({ remaining: 0, problems: [{ code: "table-absent" }] });
});

test.each([
  ["several devices", "mirror-2", 0, /2 devices/, () => {}],
  [
    "a layout attribute",
    "single",
    0,
    /inode 57/,
    (s) =>
      s.setAttribute(
        INO.b,
        FILE_LAYOUT_ATTRIBUTE,
        encodeLayoutAttribute({ kind: "moving-window", deviceCount: 1 }),
      ),
  ],
  [
    "a newer version on the device",
    "single",
    1,
    /version: is 2/,
    (s) => s.osds[0].write(PID, FSCB_OID, 16n, Buffer.of(2)),
  ],
  ["a damaged FSCB", "v0", 1, /magic/, (s) => s.osds[0].write(PID, FSCB_OID, 12n, Buffer.of(0))],
])("%s: refused, with nothing written", async (_, name, version, message, prepare) => {
  const devices = await inMemory(name);
  await prepare(await Surgery.on(devices));
  const before = await snapshot(devices);
  await expect(upgrade({ devices, version })).rejects.toThrow(message);
  expect(await snapshot(devices)).toEqual(before);
});

test("the command: a dry run, refusals, the upgrade, and then nothing to do", async () => {
  const [store] = copyOfReference("v0");
  const before = folderDigest(store);
  expect(await runMkfs("--upgrade", "--dry-run", store)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/version +0 +1\n.*nextid +62 +62\n/s),
  });
  for (const args of [
    ["--upgrade=2"],
    ["--upgrade=new"],
    ["--upgrade", "--format"],
    ["--upgrade", "--raid=5"],
    ["--upgrade", "--osdname=other"],
  ]) {
    expect((await runMkfs(...args, store)).code, args.join(" ")).toBe(16);
  }
  expect((await runMkfs("--upgrade", "--pid=0x20000", store)).code).toBe(8);
  expect(folderDigest(store)).toBe(before);

  expect((await runMkfs("--upgrade", "--pid=65536", store)).code).toBe(0);
  expect((await runFsck("-n", store)).stdout).toContain("clean (version 1");
  const upgraded = folderDigest(store);
  expect(await runMkfs("--upgrade", store)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("already"),
  });
  expect(folderDigest(store)).toBe(upgraded);
});
