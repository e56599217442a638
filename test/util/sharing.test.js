import { mkdirSync, rmSync } from "node:fs";
import { availableParallelism } from "node:os";
import { setTimeout } from "node:timers/promises";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { writeFiles } from "../../src/export/write-files.js";
import { HelperThread } from "../../src/host/helper-thread.js";
import { readFiles } from "../../src/mkfs/rootdir/read-files.js";
import { listBucket, statFiles, touchFiles } from "../../src/osd/store/file-jobs.js";
import { borrowBuffer, poolMemory, returnBuffer } from "../../src/util/buffer-pool.js";
import { scratchFolder } from "../support/volumes.js";

test("borrowed buffers never overlap, and what is returned is whole again", () => {
  const steps = fc.array(fc.tuple(fc.boolean(), fc.integer({ min: 1 << 16, max: 9 << 20 })), {
    size: "medium",
  });
  const property = fc.property(steps, (list) => {
    const held = [];
    for (const [borrows, size] of list) {
      if (borrows || held.length === 0) held.push(borrowBuffer(size));
      else returnBuffer(held.splice(size % held.length, 1)[0]);
      const overlaps = (a, b) =>
        a !== b &&
        a.buffer === b.buffer &&
        a.byteOffset <= b.byteOffset &&
        b.byteOffset < a.byteOffset + a.length;
      expect(held.some((a) => held.some((b) => overlaps(a, b)))).toBe(false);
    }
    for (const buffer of held) returnBuffer(buffer);
    const all = borrowBuffer(64 << 20);
    expect(all.buffer === poolMemory().buffer).toBe(true);
    returnBuffer(all);
  });
  fc.assert(property, { seed: 7, numRuns: 50 });
});

/** A helper whose thread is waiting for work. */
async function readyHelper() {
  const helper = new HelperThread();
  onTestFinished(() => helper.stop());
  helper.start();
  while (!helper.isReady) await setTimeout(10);
  return helper;
}

describe.skipIf(availableParallelism() < 2)("the helper thread", () => {
  test("gives what the same job gives here", async () => {
    const folder = scratchFolder();
    mkdirSync(`${folder}/04`);
    const path = `${folder}/04/10000.10004`;
    const partition = { folder, prefix: "10000." };
    const file = { path: `${folder}/out`, mode: 0o644, atime: 1, mtime: 2, length: 2 };
    const bytes = Uint8Array.of(1, 2);
    const jobs = [
      [touchFiles, { paths: [path, `${folder}/no/such`], flags: "w", lengths: [2, 0], bytes }, [true, false]],
      [listBucket, { ...partition, bucket: "04" }, BigUint64Array.of(0x10004n)],
      [statFiles, { ...partition, ids: BigUint64Array.of(0x10004n, 0x10005n) }, BigInt64Array.of(2n, -1n)],
      [
        readFiles,
        { list: [[path, 2]], flags: "r", excess: 1 },
        { bytes: Uint8Array.of(1, 2, 0), whole: [true] },
      ],
      [
        writeFiles,
        { list: [file, { ...file, path: `${folder}/no/such` }], bytes: Uint8Array.of(1, 2, 3, 4) },
        [[1]],
      ],
    ];
    const helper = await readyHelper();
    for (const [job, input, output] of jobs) {
      // Only the thread's own copy of the job can answer.
      expect(await helper.run({ name: job.name }, input)).toEqual(output);
      rmSync(file.path, { force: true });
      expect(job.run(input)).toEqual(output);
    }
  });

  test("leaves what it fails at to be done here, and is not asked again", async () => {
    const helper = await readyHelper();
    const unknown = { name: "unknown", run: (input) => input + 1 };
    expect(await helper.run(unknown, 1)).toBe(2);
    expect(helper.isReady).toBe(false);
  });

  test("is shared, and lasts while anyone uses it", async () => {
    const helpers = [];
    while (helpers.length < 8) helpers.push(await readyHelper());
    for (const helper of helpers.slice(0, -1)) helper.stop();
    const absent = { folder: "/no/such", prefix: "", bucket: "00" };
    expect(await helpers.at(-1).run({ name: listBucket.name }, absent)).toBeUndefined();
  });
});
