import { expect, onTestFinished, test, vi } from "vitest";
import { check, ExofsFileSystem } from "../../src/index.js";
import { readTree } from "../support/read-tree.js";
import { cloneAll, inMemory } from "../support/surgery.js";

test("on a mount that never pauses, every change survives a crash 5 seconds later", async () => {
  const devices = await inMemory("fresh-single");
  const files = await ExofsFileSystem.open({ devices });
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
  onTestFinished(() => vi.useRealTimers());
  const crashes = [];
  for (let halfSeconds = 0; halfSeconds < 40; halfSeconds++) {
    await files.make(files.root, Buffer.from(String(halfSeconds)), { mode: 0o100644, uid: 0, gid: 0 });
    await vi.advanceTimersByTimeAsync(500);
    crashes.push(cloneAll(devices));
  }
  vi.useRealTimers();
  await files.close();
  const counts = [];
  for (const [index, crashed] of crashes.entries()) {
    await check({ devices: crashed, repair: "preen" });
    counts.push((await readTree(crashed)).size - 1);
    expect(counts.at(-1), `after ${(index + 1) / 2} s`).toBeGreaterThanOrEqual(index + 2 - 10);
  }
  expect(new Set(counts).size, "commits").toBeLessThan(8);
});
