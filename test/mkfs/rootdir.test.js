import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { objectIdOf } from "../../src/format/ids.js";
import { rawPath } from "../../src/host/files.js";
import { makeNode } from "../../src/host/mknod.js";
import { check, extract, mkfs, replace, volumeInfo } from "../../src/index.js";
import { list } from "../../src/inspect/list.js";
import { interceptChanges } from "../../src/osd/intercept.js";
import { indexes } from "../../src/util/numbers.js";
import { run, runMkfs } from "../support/commands.js";
import { hostTree, portable, portableReference } from "../support/host-tree.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { readTree } from "../support/read-tree.js";
import { damageOf, LONG_RUN_SEEDS, seededRandom, snapshot } from "../support/surgery.js";
import {
  copyOfReference,
  folderDigest,
  PID,
  POPULATED,
  reference,
  referenceFolder,
  scratchFolder,
} from "../support/volumes.js";

const memories = (count) => indexes(count).map((index) => new MemoryOsd(`osd${index}`));
const make = (osds, options) =>
  mkfs({ pid: PID, devices: osds.map((device) => ({ device, format: true })), ...options });

async function referenceAsFolder(name) {
  const to = scratchFolder();
  await extract({ devices: reference(name), to });
  return to;
}

test.each([...POPULATED, "far-raid0-3"])(
  "the files of %s go into its layout, with a clean scrub",
  async (name) => {
    const rootdir = await referenceAsFolder(name);
    const cwd = scratchFolder();
    const { dataMap, version } = await volumeInfo({ devices: reference(name) });
    const devices = indexes(dataMap.numComps).map((index) => join(cwd, `osd${index}`));
    const { raidAlgorithm, mirrorCount: mirrors, stripeUnit, groupWidth, groupDepth } = dataMap;
    await make(devices, {
      rootdir,
      version,
      raid: [0, 4, 5, 6][raidAlgorithm - 1],
      mirrors,
      stripePages: Number(stripeUnit / 4096n),
      groupWidth,
      groupDepth,
    });
    expect((await check({ devices, scrub: true })).problems).toEqual([]);
    expect(portable(await readTree(devices))).toEqual(portableReference(name));
    expect(Number(execFileSync("du", ["-sk", cwd]).toString().split("\t")[0])).toBeLessThan(20_000);
  },
);

test.each(["raid10-6", "raid5-groups-8", "raid6-5"])(
  "a file with the same number gets the objects that the driver wrote on %s",
  async (name) => {
    const rootdir = scratchFolder();
    const theirs = reference(name);
    for (const index of indexes(10)) fs.writeFileSync(join(rootdir, `a${index}`), "");
    await extract({ devices: theirs, path: "/big.bin", to: rootdir });
    const flags = fs
      .readFileSync(join(referenceFolder(name), "mkfs.txt"), "utf8")
      .match(/--(raid|mirrors|stripe_pages|group_\w+)=\w+/g);
    const ours = theirs.map(() => scratchFolder());
    expect((await runMkfs("--pid=0x10000", "--format", "--rootdir", rootdir, ...flags, ...ours)).code).toBe(
      0,
    );
    const objectOn = (store) =>
      fs.existsSync(`${store}/dfiles/0e/10000.1000e`) &&
      fs
        .readFileSync(`${store}/dfiles/0e/10000.1000e`)
        .toString("hex")
        .replace(/(00)*$/, "");
    expect(ours.map(objectOn).map((bytes, index) => bytes === objectOn(theirs[index]))).toEqual(
      ours.map(() => true),
    );
  },
);

const layouts = fc
  .record({
    raid: fc.constantFrom(0, 4, 5, 6),
    data: fc.integer({ min: 1, max: 3 }),
    mirrors: fc.nat(1),
    stripePages: fc.constantFrom(1, 2, 3, 16),
    groups: fc.nat(2),
    groupDepth: fc.integer({ min: 1, max: 3 }),
    spare: fc.nat(1),
  })
  .map(({ raid, data, groups, groupDepth, spare, ...layout }) => {
    const width = raid === 0 ? data : data + (raid === 6 ? 3 : 2);
    const grouping = groups > 0 ? { groupWidth: width, groupDepth } : {};
    return {
      count: (groups > 0 ? width * groups + spare : width) * (layout.mirrors + 1),
      layout: { raid, ...layout, ...grouping, force: true },
    };
  });
const names = fc.uint8Array({ minLength: 1, maxLength: 255 }).map((bytes) =>
  Buffer.from(bytes)
    .toString("latin1")
    .replace(/[/\0]|^\./g, "_"),
);
const files = fc.record({
  name: names,
  parent: fc.nat(),
  kind: fc.constantFrom("file", "file", "directory", "symlink", "link", "fifo"),
  mode: fc.nat(0o7777),
  time: fc.integer({ min: -(2 ** 31), max: 2 ** 31 - 1 }),
  writes: fc.array(fc.tuple(fc.nat(400_000), fc.nat(90_000)), { maxLength: 3 }),
  size: fc.nat(500_000),
});

function buildTree(folder, items) {
  const directories = [folder];
  const regular = [];
  const made = [];
  for (const { name, parent, kind, writes, size, ...metadata } of items) {
    const path = `${directories[parent % directories.length]}/${name}`;
    const raw = rawPath(path);
    if (fs.lstatSync(raw, { throwIfNoEntry: false })) continue;
    if (kind === "directory") fs.mkdirSync(raw);
    else if (kind === "symlink") fs.symlinkSync("t".repeat(1 + (size % (parent % 2 ? 30 : 4095))), raw);
    else if (kind === "link" && regular.length > 0) fs.linkSync(regular[size % regular.length], raw);
    else if (kind === "fifo") makeNode(raw, 0o10600, { major: 0, minor: 0 });
    else {
      const fd = fs.openSync(raw, "w");
      for (const [at, length] of writes)
        fs.writeSync(fd, Buffer.alloc(length, seededRandom(at).bytes(251)), 0, length, size % 2 ? at : 0);
      if (parent % 3 === 0) fs.ftruncateSync(fd, size);
      fs.closeSync(fd);
      regular.push(raw);
    }
    if (kind === "directory") directories.push(path);
    made.push({ raw, kind, ...metadata });
  }
  for (const { raw, kind, mode, time } of made) {
    if (kind !== "symlink") fs.chmodSync(raw, mode | 0o700);
    fs.lutimesSync(raw, new Date(time * 1000), new Date(time * 1000));
  }
}

test("any tree goes into any layout and on into another, and comes out the same", async () => {
  const property = fc.asyncProperty(
    fc.array(files, { maxLength: 25, size: "max" }),
    fc.tuple(layouts, layouts),
    async (items, steps) => {
      let folder = scratchFolder();
      buildTree(folder, items);
      const expected = portable(hostTree(folder));
      for (const { count, layout } of steps) {
        const osds = memories(count);
        await make(osds, { ...layout, rootdir: folder });
        expect(await damageOf(osds)).toEqual([]);
        folder = scratchFolder();
        expect((await extract({ devices: osds, to: folder })).flaws).toEqual([]);
        expect(portable(hostTree(folder))).toEqual(expected);
      }
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 25 * (1 + LONG_RUN_SEEDS) });
});

test("any tree in any redundant layout loses nothing with as many devices as it can spare", async () => {
  const contents = async (devices) => {
    const paths = [];
    const { flaws } = await list({ devices, recursive: true, onPath: (listed) => void paths.push(listed) });
    return { paths, flaws, tree: await readTree(devices) };
  };
  const redundant = layouts.filter(({ layout }) => layout.raid > 0 || layout.mirrors > 0);
  const property = fc.asyncProperty(
    fc.array(files, { maxLength: 25, size: "max" }),
    redundant,
    fc.nat(),
    async (items, { count, layout }, choice) => {
      const rootdir = scratchFolder();
      const osds = memories(count);
      buildTree(rootdir, items);
      await make(osds, { ...layout, rootdir });
      const expected = await contents(osds);
      const devices = osds.toSpliced(choice % count, 1);
      if (layout.raid === 6) devices.splice((choice >> 8) % devices.length, 1);
      expect(await contents(devices)).toEqual(expected);
      const replacements = osds.slice(devices.length).map((_, index) => new MemoryOsd(`new${index}`));
      await replace({ devices, replacements });
      const whole = [...devices, ...replacements];
      expect([await damageOf(whole), await contents(whole)]).toEqual([[], expected]);
    },
  );
  await fc.assert(property, { seed: 8, numRuns: 25 * (1 + LONG_RUN_SEEDS) });
});

test("with SOURCE_DATE_EPOCH the objects are the same, whatever order the folder lists in and whenever it was made", async () => {
  const snapshots = [];
  for (const order of [indexes(40), indexes(40).reverse()]) {
    const rootdir = scratchFolder();
    const devices = [scratchFolder(), scratchFolder()];
    for (const index of order) fs.writeFileSync(join(rootdir, `file${index}`), `${index}`.repeat(3000));
    fs.linkSync(join(rootdir, "file7"), join(rootdir, "a"));
    fs.utimesSync(join(rootdir, "file3"), order[0] + 5, 1000);
    const args = [
      "--pid=65536",
      "--rootdir",
      rootdir,
      "--format",
      devices[0],
      "--osdname=a",
      devices[1],
      "--osdname=b",
    ];
    expect((await run("mkfs.exofs", args, { env: { SOURCE_DATE_EPOCH: "1500000000" } })).code).toBe(0);
    const tree = await readTree(devices);
    expect([tree.get("/file3").mtime, tree.get("/a").mtime]).toEqual([1000, 1500000000]);
    snapshots.push(await snapshot(devices));
  }
  expect(snapshots[0]).toEqual(snapshots[1]);
});

test.each([
  ["a late time", (at) => fs.utimesSync(at("bad"), 0, 2 ** 31), "--format", /bad: it has a time past 2038/],
  [
    "too many links",
    (at) => indexes(32000).map((index) => fs.linkSync(at("bad"), at(`link${index}`))),
    "--format",
    /bad: it has 32001 links/,
  ],
  [
    "too much data",
    (at) => fs.writeFileSync(at("bad"), Buffer.alloc(1 << 20, 1)),
    "--format=1",
    /bad: with it the files need more than the 1 MiB/,
  ],
])("%s is reported by path before a device is touched", async (_, spoil, format, message) => {
  const rootdir = scratchFolder();
  const [device] = copyOfReference("single");
  fs.writeFileSync(join(rootdir, "bad"), "");
  spoil((name) => join(rootdir, name));
  const before = folderDigest(device);
  expect(await runMkfs("--pid=65536", format, "--rootdir", rootdir, device)).toMatchObject({
    code: 8,
    stderr: expect.stringMatching(message),
  });
  expect(folderDigest(device)).toBe(before);
});

test("holes take no room, and a folder that is missing or holds a device is refused", async () => {
  const rootdir = await referenceAsFolder("far-raid0-3");
  const device = join(scratchFolder(), "osd");
  expect((await runMkfs("--pid=65536", "--format=1", "--rootdir", rootdir, device)).stdout).toMatch(
    /2 inodes, 5 GiB/,
  );
  expect((await runMkfs("--pid=65536", "--format", "--rootdir", join(device, ".."), device)).stderr).toMatch(
    /osd: it is one of the devices/,
  );
  expect(
    (await runMkfs("--pid=65536", "--format", "--rootdir", join(rootdir, "none"), device)).stderr,
  ).toMatch(/no such folder/);
});

test("a run that is interrupted, or whose source changes, leaves nothing that passes for a file system", async () => {
  const rootdir = scratchFolder();
  fs.writeFileSync(join(rootdir, "file"), "x".repeat(5000));
  const [osd] = memories(1);
  const growing = interceptChanges(osd, (change, apply) => {
    if (change.parameters[1] === objectIdOf(4n)) fs.appendFileSync(join(rootdir, "file"), "er");
    return apply();
  });
  await expect(make([growing], { rootdir })).rejects.toThrow(/file has changed while it was being copied/);
  expect((await check({ devices: [osd], repair: "all" })).problems.map(({ code }) => code)).toContain(
    "device-unfinished",
  );
  await make([osd], { rootdir });
  expect(await damageOf([osd])).toEqual([]);
});
