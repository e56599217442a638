import { expect, test } from "vitest";
import { setLayout } from "../../src/layout/set-layout.js";
import { mkfs } from "../../src/mkfs/mkfs.js";
import { ExofsFileSystem } from "../../src/mount/file-system.js";
import { protect } from "../../src/protect/protect.js";
import { openVolume } from "../../src/volume/open.js";
import {
  inFileSystem,
  inFolder,
  outcomeOf,
  randomOperations,
  summaryOf,
} from "../support/file-operations.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { byPath, readTree } from "../support/read-tree.js";
import { codesOf, damageOf, inMemory, LONG_RUN_SEEDS } from "../support/surgery.js";
import { PID, POPULATED, referenceTree, scratchFolder } from "../support/volumes.js";

const SEEDS = Math.max(1, LONG_RUN_SEEDS);

/** Without one device, as far as the layout allows, nothing is missing: no byte, no mode and no size. */
async function expectToSurviveLoss(devices, seed, model, top) {
  const { volume } = await openVolume({ devices });
  if (!volume.geometry.isRedundant) return;
  const files = await ExofsFileSystem.open({ devices: devices.toSpliced(seed % devices.length, 1) });
  expect(await summaryOf(inFileSystem(files), top)).toEqual(await summaryOf(model, top));
  await files.close();
}

/** The same operations on the volume and on a folder of the host, over three mounts. */
async function runBesideModel(devices, seed, top = "/work") {
  const model = inFolder(scratchFolder());
  await model.mkdir(top);
  let files;
  for (let round = 0; round < 3; round++) {
    files = await ExofsFileSystem.open({ devices });
    expect(files.readOnlyReason).toBeUndefined();
    const tree = inFileSystem(files);
    await outcomeOf(tree, ["mkdir", top]);
    for await (const operation of randomOperations(model, top, seed * 3 + round, LONG_RUN_SEEDS ? 80 : 30))
      expect(await outcomeOf(tree, operation), `${seed}: ${operation.slice(0, 3)}`).toBe(
        await outcomeOf(model, operation),
      );
    expect(await summaryOf(tree, top)).toEqual(await summaryOf(model, top));
    await files.close();
  }
  expect(await damageOf(devices)).toEqual([]);
  expect(await codesOf(devices)).not.toContain("spares-lacking");
  await expectToSurviveLoss(devices, seed, model, top);
  files = await ExofsFileSystem.open({ devices, readOnly: true });
  expect(await summaryOf(inFileSystem(files), top)).toEqual(await summaryOf(model, top));
  await files.close();
}

async function made(count, layout) {
  const devices = Array.from({ length: count }, (_, index) => new MemoryOsd(`osd${index}`));
  await mkfs({
    pid: PID,
    devices: devices.map((device) => ({ device, format: true })),
    force: true,
    ...layout,
  });
  return devices;
}

test.each(POPULATED)("%s follows a folder of the host, and keeps what the driver wrote", async (name) => {
  for (let seed = 0; seed < SEEDS; seed++) {
    const devices = await inMemory(name);
    await protect({ devices });
    await runBesideModel(devices, seed * 100 + POPULATED.indexOf(name));
    const after = await readTree(devices);
    for (const [path, row] of byPath(referenceTree(name)))
      if (path !== "/") expect(after.get(path), path).toEqual(row);
  }
});

test.each([
  ["RAID 4", 3, { raid: 4 }],
  ["RAID 5 with large units", 4, { raid: 5, stripePages: 4 }],
  ["RAID 6 in groups", 8, { raid: 6, stripePages: 2, groupWidth: 4, groupDepth: 3 }],
])("%s follows a folder of the host", async (_, count, layout) => {
  for (let seed = 0; seed < SEEDS; seed++)
    await runBesideModel(await made(count, layout), seed * 100 + 50 + count);
});

test("what is made below a directory with an explicit layout inherits it, and lies by it", async () => {
  const devices = await made(4, {});
  const files = await ExofsFileSystem.open({ devices });
  await inFileSystem(files).mkdir("/work");
  await files.close();
  const dataMap = {
    numComps: 3,
    stripeUnit: 8192n,
    groupWidth: 0,
    groupDepth: 0,
    mirrorCount: 0,
    raidAlgorithm: 3,
  };
  const layout = { kind: "explicit", dataMap, devices: [3, 0, 2] };
  await setLayout({ devices, path: "/work", kind: "file", layout, force: true });
  await runBesideModel(devices, 7);

  const again = await ExofsFileSystem.open({ devices });
  const tree = inFileSystem(again);
  await tree.mkdir("/work/deep");
  const { ino } = await tree.create("/work/deep/file");
  await tree.write("/work/deep/file", 0, Buffer.alloc(16384, 1));
  await again.close();
  const lengths = await Promise.all(
    devices.map(async (osd) => (await osd.stat(PID, ino + 0x10000n, []))?.length ?? 0n),
  );
  expect(lengths).toEqual([8192n, 0n, 8192n, 8192n]);
});

test.each(["fresh-v0", "fresh-raid5-4"])(
  "the root of %s grows over the chunks that mkfs left on every device",
  async (name) => {
    const devices = await inMemory(name);
    for (let round = 0; round < 4; round++) {
      const files = await ExofsFileSystem.open({ devices });
      for (let index = 0; index < 16; index++)
        await inFileSystem(files).create(`/${round}.${index}`.padEnd(250, "x"));
      await files.close();
      expect(await damageOf(devices)).toEqual([]);
    }
    expect((await readTree(devices)).size).toBe(65);
  },
);
