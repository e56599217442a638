// Each fast path gives what the plain path gives.
import { expect, test } from "vitest";
import { FileType, objectIdOf, openDevice, openVolume, protect } from "../../src/index.js";
import { collect } from "../../src/util/concurrency.js";
import { diagnoseInFull } from "../../src/volume/evidence/diagnose.js";
import { diagnoseHealthy } from "../../src/volume/evidence/healthy-diagnosis.js";
import { OBJECT_ATTRIBUTES, scanObjects } from "../../src/volume/members/objects.js";
import { nodeOf } from "../../src/volume/tree/open-node.js";
import { inMemory } from "../support/surgery.js";
import { copyOfReference, PID } from "../support/volumes.js";

const LONGEST_READ = 400_000;

/** Each object of a reference volume with backup inodes: with all members, and without each of the first three. */
async function* objectsOf(name) {
  const osds = await inMemory(name);
  await protect({ devices: osds });
  for (const devices of [osds, ...[0, 1, 2].map((gone) => osds.toSpliced(gone, 1))]) {
    const { volume } = await openVolume({ devices });
    for (const object of (await collect(scanObjects(volume))).flat()) yield { volume, object };
  }
}

const verdictOf = ({ type, inode, stored, dataEnd, holeInDoubt, data, gone, isWrapped }) => ({
  ...{ type, inode, dataEnd, holeInDoubt, gone, isWrapped },
  origin: stored.origin,
  size: data.size,
  lengths: data.components.lengths,
  erasures: data.components.erasures,
});

test.each(["raid5-4", "raid6-5", "mirror-2"])(
  "on %s, a healthy object's diagnosis is the full one",
  async (name) => {
    const origins = new Set();
    for await (const { volume, object } of objectsOf(name)) {
      const quick = await diagnoseHealthy(volume, object, FileType.unknown);
      if (!quick) continue;
      origins.add(quick.stored.origin);
      const full = await diagnoseInFull(volume, object, FileType.unknown, []);
      expect(verdictOf(quick), `inode ${object.ino}`).toEqual(verdictOf(full));
    }
    expect([...origins].sort()).toEqual(name === "mirror-2" ? ["primary"] : ["backup", "primary"]);
  },
);

test.each(["raid5-4", "raid6-5"])(
  "on %s, reads with and without the short cuts give the same",
  async (name) => {
    for await (const { volume, object } of objectsOf(name)) {
      const { data } = await nodeOf(volume, object);
      const { components } = data;
      const length = Math.min(LONGEST_READ, Number(data.size));
      // A reader's data compares the copies. `resized` gives the data that does not.
      const readAll = async () => {
        const reads = [];
        for (const one of [data, data.resized(data.size)])
          for (const offset of [0, 1])
            reads.push(await one.read(BigInt(offset), Math.max(0, length - offset)));
        return Buffer.concat(reads);
      };
      const quick = await readAll();
      // The short cuts stand back wherever there is a list of erasures, even an empty one.
      components.erasures ??= new Map();
      expect(quick.equals(await readAll()), `inode ${object.ino}`).toBe(true);
    }
  },
);

test("a store that reads rows ahead gives what one that does not gives", async () => {
  const [store] = copyOfReference("single");
  const statAll = async (options) => {
    const osd = await openDevice(store, options);
    const inos = Array.from({ length: 120 }, (_, index) => BigInt(index + 2));
    const stat = (ino) => osd.stat(PID, objectIdOf(ino), OBJECT_ATTRIBUTES);
    const oneByOne = [];
    for (const ino of inos) oneByOne.push(await stat(ino));
    const together = await Promise.all(inos.map(stat));
    await osd.close();
    return { oneByOne, together };
  };
  const plain = await statAll({ write: true });
  expect(plain.oneByOne.filter(Boolean).length).toBeGreaterThan(50);
  expect(await statAll({ write: false })).toEqual(plain);
});
