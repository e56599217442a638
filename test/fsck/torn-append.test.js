import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { FileType } from "../../src/format/file-type.js";
import { FIRST_INO, ROOT_INO } from "../../src/format/ids.js";
import { DirectoryEditor, reopen } from "../../src/fsck/repairs/directories.js";
import { check, mkfs } from "../../src/index.js";
import { indexes } from "../../src/util/numbers.js";
import { openVolume } from "../../src/volume/open.js";
import { listDirectory } from "../../src/volume/tree/directory.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { cloneAll, damageOf, failing, InjectedFailure } from "../support/surgery.js";
import { PID, scratchFolder } from "../support/volumes.js";

const NAMES_PER_CHUNK = 15;
const longName = (index) => String(index).padStart(255, "0");
const volumeOf = async (devices) => (await openVolume({ devices, write: true })).volume;

async function namesIn(devices, ino) {
  const { entries } = await listDirectory(await reopen(await volumeOf(devices), ino));
  return entries.map(({ name }) => name.toString("latin1"));
}

async function withFullDirectory({ devices: count, ...layout }, path, chunks) {
  const rootdir = scratchFolder();
  const osds = indexes(count).map((index) => new MemoryOsd(`osd${index}`));
  mkdirSync(join(rootdir, path), { recursive: true });
  for (const index of indexes(chunks * NAMES_PER_CHUNK))
    writeFileSync(join(rootdir, path, longName(index)), "");
  await mkfs({ pid: PID, rootdir, ...layout, devices: osds.map((device) => ({ device, format: true })) });
  return osds;
}

test.each([
  { raid: 5, devices: 4, stripePages: 1 },
  { raid: 5, devices: 5, stripePages: 2 },
  { raid: 6, devices: 6, stripePages: 1 },
  { raid: 6, devices: 7, stripePages: 2 },
])("a new chunk whose writes are torn loses no name and invents none: %o", async (layout) => {
  const entry = { ino: FIRST_INO + 1n, type: FileType.file, name: Buffer.from(longName("new")) };
  for (const [path, ino] of [
    [".", ROOT_INO],
    ["sub", FIRST_INO],
  ]) {
    for (let chunks = 1; chunks <= 6; chunks++) {
      const start = await withFullDirectory(layout, path, chunks);
      const before = await namesIn(start, ino);
      for (const [at, staysDown] of indexes(3).flatMap((at) =>
        [true, false].map((staysDown) => [at, staysDown]),
      )) {
        const osds = cloneAll(start);
        const where = `${path}, chunk ${chunks}, write ${at}, stays down: ${staysDown}`;
        const editor = await DirectoryEditor.open(await volumeOf(failing(osds, at, { staysDown }).osds), ino);
        await expect(editor.add(entry)).rejects.toThrow(InjectedFailure);
        await check({ devices: osds, repair: "all", scrub: true });
        expect.soft(await damageOf(osds), where).toEqual([]);
        const others = (await namesIn(osds, ino)).filter((name) => name !== String(entry.name));
        expect.soft(others, where).toEqual(before);
      }
    }
  }
});
