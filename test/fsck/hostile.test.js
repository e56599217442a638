import { expect, test } from "vitest";
import { dotEntries, packChunks } from "../../src/format/directory.js";
import { FileType, modeOf } from "../../src/format/file-type.js";
import { encodeStats } from "../../src/format/fscb.js";
import { FSCB_OID, objectIdOf, TABLE_OID } from "../../src/format/ids.js";
import { newInode } from "../../src/format/inode.js";
import { withDevices } from "../../src/osd/open.js";
import { writeData } from "../../src/volume/data/write-data.js";
import { createNode } from "../../src/volume/tree/write-node.js";
import { run } from "../support/commands.js";
import { INO, LONG_RUN_SEEDS, Surgery } from "../support/surgery.js";
import { copyOfReference, PID } from "../support/volumes.js";

/** Each run has a small heap and stack, so one that grows with the damage dies. */
async function expectRepairable(name, damage, heap = 64) {
  const devices = copyOfReference(name);
  await withDevices(devices, { write: true }, async (osds) => {
    await damage(await Surgery.on(osds));
    for (const osd of osds) await osd.flush();
  });
  const nodeFlags = [`--max-old-space-size=${heap}`, "--stack-size=200"];
  const fsck = async (mode) => run("exofs-fsck", [mode, "--scrub", ...devices], { nodeFlags });
  const found = await fsck("-n");
  expect([found.code, found.stderr]).toEqual([4, ""]);
  expect([(await fsck("-y")).code, (await fsck("-n")).code]).toEqual([1, 0]);
  return found.stdout;
}

test.each(["single", "raid5-4"])("a symlink, a directory and a file of size 2^64-1, on %s", async (name) => {
  const inos = [INO.longLink, INO.shortLink, INO.many, INO.big, INO.root];
  const output = await expectRepairable(name, (s) =>
    Promise.all(inos.map((ino) => s.setInode(ino, { size: 2n ** 64n - 1n }))),
  );
  for (const ino of inos) expect(output).toContain(`(inode ${ino})`);
});

test("the largest valid size, and a directory with a terabyte of hole", async () => {
  await expectRepairable("raid6-5", async (s) => {
    for (const ino of [INO.big, INO.many]) await s.setInode(ino, { size: 2n ** 63n - 4096n });
    await s.copies(INO.b)[0].truncate(PID, objectIdOf(INO.b), 2n ** 40n);
    await s.setInode(INO.b, { size: 2n ** 41n });
  });
});

test.each(["single", "raid5-4"])("a device count of 2^60, on %s", async (name) => {
  const count = Buffer.from("0000000000000010", "hex");
  await expectRepairable(name, async ({ osds }) => {
    for (const osd of osds)
      await osd.write(PID, FSCB_OID, 32n, count).then(() => osd.write(PID, TABLE_OID, 64n, count));
  });
});

test("a tree far deeper than the stack, cut off from the root and closed into a loop", async () => {
  const first = 100n;
  const depth = LONG_RUN_SEEDS ? 100_000n : 5_000n;
  const output = await expectRepairable(
    "single",
    async (s) => {
      for (let ino = first; ino < first + depth; ino++) {
        const [parent, child] = [-1n, 1n].map((step) => first + ((ino - first + step + depth) % depth));
        const data = await createNode(
          s.volume,
          ino,
          newInode(
            {
              mode: modeOf(FileType.directory, 0o755),
              size: 4096n,
              links: ino === first + depth - 9n ? 9 : 3,
            },
            0,
          ),
        );
        await writeData(
          data,
          0n,
          packChunks([
            ...dotEntries(ino, parent),
            { ino: child, type: FileType.directory, name: Buffer.from("d") },
          ])[0],
        );
      }
      await s.setStats(encodeStats({ nextId: first + depth, numFiles: 0n }));
    },
    192,
  );
  expect(output).toMatch(/directory-loop.*\.\.\.\/d\/d\/d.*link-count-wrong/s);
});
