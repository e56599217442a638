import { expect, test } from "vitest";
import { FileType, modeOf } from "../../src/format/file-type.js";
import { objectIdOf } from "../../src/format/ids.js";
import { newInode } from "../../src/format/inode.js";
import { check } from "../../src/fsck/check.js";
import { mkfs } from "../../src/mkfs/mkfs.js";
import { OsdError } from "../../src/osd/errors.js";
import { computeParity } from "../../src/raid/parity.js";
import { writeData } from "../../src/volume/data/write-data.js";
import { openNode } from "../../src/volume/tree/open-node.js";
import { createNode } from "../../src/volume/tree/write-node.js";
import { MemoryOsd } from "../support/memory-osd.js";
import {
  damageOf,
  INO,
  inMemory,
  Surgery,
  seededRandom,
  snapshotOfContent,
  withoutSpareNotes,
} from "../support/surgery.js";
import { PID } from "../support/volumes.js";

const JUNK = Buffer.alloc(100, "junk");
const mend = async (devices) => ({
  problems: withoutSpareNotes((await check({ devices, repair: "all", scrub: true })).problems),
});
const bytesOf = async (osds, ino, offset, length) =>
  (await openNode((await Surgery.on(osds)).volume, ino)).data.read(offset, length);

test.each(["raid6-5", "raid6-6", "raid5-mirror-6"])(
  "%s restores a wrong unit on any device: data, P or Q",
  async (name) => {
    const good = await snapshotOfContent(await inMemory(name));
    for (const device of good.keys()) {
      const osds = await inMemory(name);
      await osds[device].write(PID, objectIdOf(INO.big), 9000n, JUNK);
      expect((await mend(osds)).problems).toMatchObject([
        { path: Buffer.from("/big.bin"), device: `osd${device}`, repaired: true, preen: true },
      ]);
      expect(await snapshotOfContent(osds)).toEqual(good);
    }
  },
);

test("RAID 6 restores a component that was truncated", async () => {
  const osds = await inMemory("raid6-6");
  const good = await snapshotOfContent(osds);
  await osds[1].truncate(PID, objectIdOf(INO.big), 10000n);
  await mend(osds);
  expect(await snapshotOfContent(osds)).toEqual(good);
});

test("three copies outvote the one that the driver reads", async () => {
  const osds = [0, 1, 2].map((index) => new MemoryOsd(`osd${index}`));
  await mkfs({ pid: PID, mirrors: 2, devices: osds.map((device) => ({ device, format: true })) });
  const surgery = await Surgery.on(osds);
  const content = seededRandom(3).bytes(10000);
  await writeData(
    await createNode(surgery.volume, 4n, newInode({ mode: modeOf(FileType.file, 0o644), size: 10000n }, 0)),
    0n,
    content,
  );
  await surgery.scribble(4n, 5000n, JUNK);
  await mend(osds);
  expect([await bytesOf(osds, 4n, 0n, 10000), await damageOf(osds)]).toEqual([content, []]);
});

test.each(["mirror-2", "raid5-4"])(
  "%s cannot tell, so it keeps what the driver reads, and -p keeps both",
  async (name) => {
    for (const ino of [INO.big, INO.file40000]) {
      const osds = await inMemory(name);
      await (await Surgery.on(osds)).scribble(ino, 20000n, JUNK);
      expect(await check({ devices: osds, repair: "preen", scrub: true })).toMatchObject({
        repaired: 0,
        remaining: 1,
      });
      expect((await mend(osds)).problems).toMatchObject([
        { inode: ino, message: expect.stringContaining("nothing can tell") },
      ]);
      expect([await bytesOf(osds, ino, 20000n, 100), await damageOf(osds)]).toEqual([JUNK, []]);
    }
  },
);

test("the driver reads the copy that its object ID selects", async () => {
  const surgery = await Surgery.on(await inMemory("mirror-2"));
  expect([INO.big, INO.file40000].map((ino) => surgery.copies(ino)[0].address)).toEqual(["osd0", "osd1"]);
});

test("P and Q that the driver made from stray bytes beside a hole do not fill the hole", async () => {
  const osds = await inMemory("raid6-6");
  const surgery = await Surgery.on(osds);
  const data = await createNode(
    surgery.volume,
    58n,
    newInode({ mode: modeOf(FileType.file, 0o644), size: 16384n }, 0),
  );
  const zeros = Buffer.alloc(4096);
  const stray = Buffer.alloc(4096, 7);
  const last = Buffer.alloc(4096, 9);
  const parity = [Buffer.alloc(4096), Buffer.alloc(4096)];
  computeParity([zeros, zeros, stray, last], parity);
  for (const [index, bytes] of [last, ...parity].entries())
    await data.components.writeColumn(3 + index, 0n, bytes);
  await mend(osds);
  expect([await bytesOf(osds, 58n, 8192n, 4096), await damageOf(osds)]).toEqual([zeros, []]);
});

test("a scrub names a file that a device cannot read, and goes on", async () => {
  const osds = await inMemory("single");
  const { read } = osds[0];
  osds[0].read = (pid, oid, ...rest) =>
    oid === objectIdOf(INO.big)
      ? Promise.reject(new OsdError("medium", "osd0", "bad sector"))
      : read.call(osds[0], pid, oid, ...rest);
  expect((await mend(osds)).problems).toMatchObject([
    { code: "data-unreadable", path: Buffer.from("/big.bin") },
  ]);
});
