import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { runExofs, runFsck, runMkfs } from "../support/commands.js";
import { hostTree, portable } from "../support/host-tree.js";
import { scratchFolder } from "../support/volumes.js";

test("a tree that is large enough for the second thread goes in, is checked, and comes out", async () => {
  const rootdir = scratchFolder();
  const device = scratchFolder();
  const to = scratchFolder();
  for (let file = 0; file < 17_000; file++) {
    const path = join(rootdir, `d${file % 7}`, `é${file}`);
    if (file < 7) mkdirSync(join(path, ".."));
    writeFileSync(path, `${file}`.repeat(file % 11));
    if (file % 5 === 0) chmodSync(path, 0o400 | (file & 0o7777));
  }
  expect((await runMkfs("--pid=65536", "--format", "--rootdir", rootdir, device)).code).toBe(0);
  expect((await runFsck("-n", device)).stdout).toMatch(/clean .*17008 inodes/);
  expect((await runExofs("extract", "--to", to, device)).stdout).toMatch(/^Extracted 17008 paths/);
  expect(portable(hostTree(to))).toEqual(portable(hostTree(rootdir)));

  writeFileSync(join(to, "d6/é16988"), "mine");
  rmSync(join(to, "d5"), { recursive: true });
  const again = JSON.parse((await runExofs("extract", "--json", "--to", to, device)).stdout);
  expect([again.paths, again.flaws.length, readFileSync(join(to, "d6/é16988"), "utf8")]).toEqual([
    2436,
    14572,
    "mine",
  ]);

  writeFileSync(join(device, "dfiles/00/10000.14000"), "longer than its size says".repeat(9));
  expect((await runFsck("-n", device)).stdout).toMatch(/\(inode 16384\).*data/);
});
