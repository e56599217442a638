import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { Batcher } from "../../src/util/batcher.js";
import { forEachInBatches, settleAll } from "../../src/util/concurrency.js";
import { indexes } from "../../src/util/numbers.js";
import { Meter } from "../../src/util/progress.js";

async function* batchesOf(...batches) {
  for (const batch of batches) {
    if (batch instanceof Error) throw batch;
    yield batch;
  }
}

/** Work that takes a turn of the event loop, and fails for `bad`. */
function watched(bad) {
  const seen = { done: [], running: 0, most: 0 };
  const work = async (item) => {
    seen.most = Math.max(seen.most, ++seen.running);
    await setImmediate();
    seen.running--;
    if (item === bad) throw new Error(`item ${item}`);
    seen.done.push(item);
  };
  return [seen, work];
}

test("work on batches keeps to its limit, and reaches it across their borders", async () => {
  const [seen, work] = watched();
  await forEachInBatches(batchesOf([0, 1], [], [2, 3], [4, 5, 6, 7]), work, 5, () => 1);
  expect(seen).toEqual({ done: indexes(8), running: 0, most: 5 });
});

test("heavy items run fewer at a time, and one that is over the limit runs alone", async () => {
  for (const [weight, most] of [
    [4, 2],
    [20, 1],
  ]) {
    const [seen, work] = watched();
    await forEachInBatches(batchesOf(indexes(6)), work, 9, () => weight);
    expect(seen).toEqual({ done: indexes(6), running: 0, most });
  }
});

test.each([
  ["an item", 0, [indexes(9)], "item 0", [1, 2]],
  ["the last item", 2, [indexes(3)], "item 2", [0, 1]],
  ["the source", undefined, [[0, 1], new Error("scan")], "scan", [0, 1]],
])("a failure of %s starts no more work, and waits for what runs", async (_, bad, batches, message, done) => {
  const [seen, work] = watched(bad);
  await expect(forEachInBatches(batchesOf(...batches), work, 3, () => 1)).rejects.toThrow(message);
  expect(seen).toMatchObject({ done, running: 0 });
});

test("of several failures, the first in order is thrown, once all have ended", async () => {
  const [seen, work] = watched(1);
  await expect(settleAll([work(1), Promise.reject(new Error("sooner")), work(2)])).rejects.toThrow("item 1");
  expect(seen.done).toEqual([2]);
});

test("requests that are made together go in full batches, and each gets its own answer", async () => {
  const sizes = [];
  const batcher = new Batcher(4, async (requests) => {
    sizes.push(requests.length);
    if (requests.includes("bad")) throw new Error("failed");
    return requests.map((number) => number % 2 === 0);
  });
  const answers = await Promise.all(indexes(6).map((number) => batcher.add(number)));
  expect([sizes, answers]).toEqual([[4, 2], indexes(6).map((number) => number % 2 === 0)]);
  const failed = await Promise.allSettled([batcher.add(0), batcher.add("bad")]);
  expect(failed.map(({ status }) => status)).toEqual(["rejected", "rejected"]);
});

test("work that pauses for a meter goes on together, so that it still fills batches", async () => {
  const sizes = [];
  const batcher = new Batcher(64, async ({ length }) => [sizes.push(length) > 0]);
  const meter = new Meter({}, "task", "items", 0);
  await Promise.all(indexes(5).map(() => meter.advance(0).then(() => batcher.add())));
  expect(sizes).toEqual([5]);
});
