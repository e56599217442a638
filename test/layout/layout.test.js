import { expect, test } from "vitest";
import { SINGLE_DEVICE_MAP } from "../../src/format/data-map.js";
import { objectIdOf } from "../../src/format/ids.js";
import { cat, clearLayout, inodeInfo, setLayout } from "../../src/index.js";
import { protect } from "../../src/protect/protect.js";
import { runExofs, runFsck } from "../support/commands.js";
import { byPath, readTree } from "../support/read-tree.js";
import { codesOf, damageOf, inMemory, Surgery, snapshotOfContent } from "../support/surgery.js";
import { copyOfReference, folderDigest, PID, referenceTree } from "../support/volumes.js";

const EMPTY_FILE = { path: "/sizes/0" };
const explicit = (devices, map) => ({
  kind: "explicit",
  dataMap: { ...SINGLE_DEVICE_MAP, numComps: devices.length, ...map },
  devices,
});

test("get, set and clear, in both forms", async () => {
  const devices = copyOfReference("raid10-6");
  const layout = (...args) => runExofs("layout", ...args, ...devices);
  const get = async (path) => JSON.parse((await layout("get", "--json", "--path", path)).stdout);
  expect(await get("/a")).toEqual({ path: "/a", ino: 54, file: null, directory: null });
  expect((await layout("set", "--path=/a", "--window=3")).code).toBe(0);
  expect((await layout("set", "--path=/a", "--file", "--devices=5,0,2", "--raid=5", "--force")).code).toBe(0);
  expect(await get("/a")).toMatchObject({
    directory: { kind: "moving-window", deviceCount: 3 },
    file: { kind: "explicit", devices: [5, 0, 2], dataMap: { numComps: 3, raidAlgorithm: 3 } },
  });
  expect((await layout("get", "--path=/a")).stdout).toMatch(
    /explicit, on devices 5,0,2: RAID 5.*moving window of 3/s,
  );
  expect(await runFsck("-n", ...devices)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/layout-explicit/),
  });
  expect((await layout("clear", "--path=/a", "--file")).code).toBe(0);
  expect(await get("/a")).toMatchObject({ file: null, directory: { deviceCount: 3 } });
  expect((await layout("clear", "--path=/a")).stdout).toMatch(/Removed the directory layout/);
  expect((await layout("clear", "--path=/a")).stdout).toMatch(/nothing to do/);
  expect(await readTree(devices)).toEqual(byPath(referenceTree("raid10-6")));
});

test.each([
  ["--window=4", 16, /device table has 3/],
  ["--window=0", 16, /is 0/],
  ["--devices=0,3 --force", 16, /3 is not in the device table/],
  ["--devices=1,1 --force", 16, /listed twice/],
  ["--devices=0,1 --raid=6 --force", 16, /no column for data/],
  ["--devices=0,1 --path=/sizes/0", 16, /Linux will not open/],
  ["--devices=0,1 --force --path=/big.bin", 8, /strand/],
  ["--devices=2 --force", 8, /strand/],
  ["--window=2 --directory --path=/big.bin", 16, /means nothing on a regular file/],
  ["--window=2 --raid=5", 16, /cannot be used with/],
  ["--path=/", 16, /no layout is named/],
])("set %s is refused and changes nothing", async (args, code, message) => {
  const devices = copyOfReference("raid0-3");
  const before = folderDigest(...devices);
  expect(await runExofs("layout", "set", ...args.split(" "), ...devices)).toMatchObject({
    code,
    stderr: expect.stringMatching(message),
  });
  expect(folderDigest(...devices)).toBe(before);
});

test("version 0 and an incomplete volume are refused", async () => {
  const layout = { kind: "moving-window", deviceCount: 1 };
  await expect(setLayout({ devices: await inMemory("v0"), layout })).rejects.toThrow(
    /version 0 has no layout/,
  );
  await expect(setLayout({ devices: (await inMemory("mirror-2")).slice(1), layout })).rejects.toThrow(
    /missing/,
  );
});

test("data under an explicit layout is read by it, and keeps the layout from being cleared", async () => {
  const devices = await inMemory("raid5-groups-8");
  const { ino } = await setLayout({ devices, ...EMPTY_FILE, layout: explicit([7, 1]), force: true });
  const units = ["a", "b", "c"].map((letter) => Buffer.alloc(4096, letter));
  await devices[7].write(PID, objectIdOf(ino), 0n, Buffer.concat([units[0], units[2]]));
  await devices[1].write(PID, objectIdOf(ino), 0n, units[1]);
  await (await Surgery.on(devices)).setInode(ino, { size: 3n * 4096n });
  const parts = [];
  await cat({ devices, ...EMPTY_FILE, write: (bytes) => void parts.push(Buffer.from(bytes)) });
  expect(Buffer.concat(parts).equals(Buffer.concat(units))).toBe(true);
  expect(await codesOf(devices, { scrub: true })).toEqual(["layout-explicit"]);
  await expect(clearLayout({ devices, ...EMPTY_FILE })).rejects.toThrow(/strand/);
});

test("a layout that leaves the data where it is may be set and cleared", async () => {
  const devices = await inMemory("raid5-4");
  await protect({ devices });
  const before = await snapshotOfContent(devices);
  const { components, volume } = await inodeInfo({ devices, path: "/big.bin" });
  const layout = explicit(
    components.map(({ device }) => device),
    volume.dataMap,
  );
  await setLayout({ devices, path: "/big.bin", layout, force: true });
  expect([await damageOf(devices), await readTree(devices)]).toEqual([[], byPath(referenceTree("raid5-4"))]);
  await clearLayout({ devices, path: "/big.bin" });
  expect(await snapshotOfContent(devices)).toEqual(before);
});
