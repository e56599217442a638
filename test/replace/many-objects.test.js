import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { mkfs, replace } from "../../src/index.js";
import { readTree } from "../support/read-tree.js";
import { codesOf, seededRandom } from "../support/surgery.js";
import { PID, scratchFolder, sha256 } from "../support/volumes.js";

test("enough files for a store to make them in batches go onto RAID 5, and onto a new member", async () => {
  const rootdir = scratchFolder();
  const folder = scratchFolder();
  const random = seededRandom(13);
  const sums = Array.from({ length: 1500 }, (_, file) => {
    const bytes = random.bytes(file % 100 === 0 ? 30_000 : [0, 1, 90, 4096][(file % 7) & 3]);
    writeFileSync(join(rootdir, `${file}`), bytes);
    return sha256(bytes);
  });
  const [old, fresh, ...others] = ["old", "new", "a", "b"].map((name) => join(folder, name));
  const devices = [old, ...others].map((device) => ({ device, format: true }));
  await mkfs({ pid: PID, raid: 5, rootdir, devices });
  const result = await replace({ devices: others, replacements: [fresh] });
  expect(result).toMatchObject({ casualties: [], fromSpares: 501 });
  expect(await codesOf([fresh, ...others], { scrub: true })).toEqual([]);
  const tree = await readTree([fresh, others[0]]);
  expect(sums.map((_, file) => tree.get(`/${file}`).sha256)).toEqual(sums);
});
