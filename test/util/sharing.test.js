import { availableParallelism } from "node:os";
import { setTimeout } from "node:timers/promises";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { borrowBuffer, poolMemory, returnBuffer } from "../../src/util/buffer-pool.js";
import { HelperThread } from "../../src/util/helper-thread.js";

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

test.skipIf(availableParallelism() < 2)(
  "the helper takes work, and its failures are thrown here",
  async () => {
    const helper = new HelperThread();
    onTestFinished(() => helper.stop());
    helper.start();
    const isHere = () => process.getBuiltinModule("worker_threads").isMainThread;
    while (await helper.run(isHere)) await setTimeout(10);
    await expect(helper.run((files, path) => files.statSync(path), "/no/such/file")).rejects.toMatchObject({
      code: "ENOENT",
    });
    expect(await helper.run(isHere)).toBe(true);
  },
);

test.skipIf(availableParallelism() < 2)(
  "helpers share threads, each of which lasts while it is used",
  async () => {
    const helpers = Array.from({ length: 8 }, () => new HelperThread());
    for (const helper of helpers) helper.start();
    onTestFinished(() => helpers.at(-1).stop());
    const idOf = async (helper) => {
      const own = () => process.getBuiltinModule("worker_threads").threadId;
      for (; ; await setTimeout(10)) {
        const id = await helper.run(own);
        if (id > 0) return id;
      }
    };
    const ids = [];
    for (const helper of helpers) ids.push(await idOf(helper));
    expect(new Set(ids).size).toBe(Math.min(6, availableParallelism() - 1));
    for (const helper of helpers.slice(0, -1)) helper.stop();
    expect(await idOf(helpers.at(-1))).toBe(ids.at(-1));
  },
);
