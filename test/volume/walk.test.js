import { mkdirSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { FileType } from "../../src/format/file-type.js";
import { ROOT_INO } from "../../src/format/ids.js";
import { mkfs } from "../../src/index.js";
import { indexes } from "../../src/util/numbers.js";
import { openVolume } from "../../src/volume/open.js";
import { pathOf } from "../../src/volume/tree/entry.js";
import { openNode } from "../../src/volume/tree/open-node.js";
import { Walker } from "../../src/volume/tree/walk.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { PID, scratchFolder } from "../support/volumes.js";

const SMALL = 64 << 10;

/** All commands that are in flight together are answered in the next round. */
class DistantOsd extends MemoryOsd {
  isDistant = false;
  rounds = 0;
  inFlight = 0;
  filesRead = new Set();
  failsFrom = undefined;
  #round;

  async #travel(oid) {
    if (!this.isDistant) return;
    this.inFlight++;
    this.#round ??= setImmediate().then(() => {
      this.#round = undefined;
      this.rounds++;
    });
    await this.#round;
    this.inFlight--;
    if (oid >= this.failsFrom) throw new Error("injected");
  }

  async stat(pid, oid, wanted) {
    await this.#travel(oid);
    return super.stat(pid, oid, wanted);
  }

  async read(pid, oid, offset, length) {
    await this.#travel(oid);
    if (this.isDistant && length !== 4096) this.filesRead.add(oid);
    return super.read(pid, oid, offset, length);
  }
}

/** Each file holds its path, and then a hole up to `size`. */
async function volumeWith(paths, size) {
  const rootdir = scratchFolder();
  const osd = new DistantOsd("distant");
  for (const path of paths) {
    mkdirSync(join(rootdir, path, ".."), { recursive: true });
    writeFileSync(join(rootdir, path), path);
    if (size) truncateSync(join(rootdir, path), size);
  }
  await mkfs({ pid: PID, rootdir, devices: [{ device: osd, format: true }] });
  const { volume } = await openVolume({ devices: [osd] });
  const node = await openNode(volume, ROOT_INO);
  osd.isDistant = true;
  const walk = async (visit) => {
    const walker = new Walker(volume, { smallFiles: BigInt(SMALL), isRecursive: true, visit });
    await walker.walk(await walker.topEntry({ node, path: Buffer.from("/") }));
  };
  return { osd, walk };
}

const isDirectory = ({ node }) => node.type === FileType.directory;
const filesIn = (directories, each) =>
  indexes(directories).flatMap((directory) => indexes(each).map((file) => `/d${directory}/f${file}`));

test.each([
  ["small directories", filesIn(64, 3), 64 * 3],
  ["one large directory", filesIn(1, 2048), (2048 / 128) * 2],
])("a walk through %s shares its round trips", async (_, paths, oneByOne) => {
  const { osd, walk } = await volumeWith(paths);
  const seen = [];
  await walk((entry) => {
    if (!isDirectory(entry)) seen.push([String(pathOf(entry)), String(entry.content)]);
    return isDirectory(entry);
  });
  expect(seen).toEqual(paths.toSorted().map((path) => [path, path]));
  expect(osd.rounds).toBeLessThan(oneByOne / 2);
});

test("what is read ahead is bounded, and every small file still comes with its content", async () => {
  const paths = filesIn(5, 128);
  const { osd, walk } = await volumeWith(paths, SMALL);
  let visited = 0;
  let mostAhead = 0;
  await walk(async (entry) => {
    await setImmediate();
    if (isDirectory(entry)) return true;
    expect(entry.content.indexOf(pathOf(entry))).toBe(0);
    mostAhead = Math.max(mostAhead, osd.filesRead.size - visited++);
    return false;
  });
  expect(visited).toBe(paths.length);
  expect(mostAhead * SMALL).toBeGreaterThan(8 << 20);
  expect(mostAhead * SMALL).toBeLessThanOrEqual(24 << 20);
});

test("a failure ahead counts only where the walk goes, and no read outlives the walk", async () => {
  const { osd, walk } = await volumeWith(filesIn(4, 2));
  // The directories have the first numbers, and their files the next.
  osd.failsFrom = 0x10000n + 8n;
  await walk((entry) => !entry.parent);
  expect(osd.inFlight).toBe(0);
  await expect(walk(isDirectory)).rejects.toThrow("injected");
  expect(osd.inFlight).toBe(0);
});
