import { execFileSync, spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { objectIdOf } from "../../src/format/ids.js";
import { extract, mkfs } from "../../src/index.js";
import { planFileSystem } from "../../src/mkfs/plan.js";
import { scanSource } from "../../src/mkfs/rootdir/source.js";
import { rootdirWarnings } from "../../src/mkfs/rootdir/warnings.js";
import { interceptChanges } from "../../src/osd/intercept.js";
import { withVolume } from "../../src/volume/open.js";
import { openNode } from "../../src/volume/tree/open-node.js";
import { binPath } from "../support/commands.js";
import { IS_ROOT } from "../support/host-tree.js";
import { MemoryOsd } from "../support/memory-osd.js";
import { filesIn, folderOf, volumeOf } from "../support/small-trees.js";
import { damageOf } from "../support/surgery.js";
import { copyOfReference, folderDigest, PID, scratchFolder } from "../support/volumes.js";

const GIB = 2 ** 30;
const scan = (folder) => scanSource(folder, { stores: [] });

function sparseFolder(size) {
  const folder = folderOf({ sparse: "start" });
  fs.truncateSync(join(folder, "sparse"), size);
  return folder;
}

const WITHOUT_OVERRIDE = ["--bounding-set=-dac_override,-dac_read_search"];

test.skipIf(!IS_ROOT || spawnSync("setpriv", [...WITHOUT_OVERRIDE, "true"]).status !== 0)(
  "a root that cannot read files is told so before the old volume is touched",
  () => {
    const files = { empty: "", large: "x".repeat(9000), small: "x" };
    const rootdir = folderOf(files);
    const [device] = copyOfReference("single");
    for (const name of Object.keys(files)) fs.chmodSync(join(rootdir, name), 0);
    const before = folderDigest(device);
    const command = [binPath("mkfs.exofs"), "--pid=65536", "--format", "--rootdir", rootdir, device];
    const { status, stderr } = spawnSync("setpriv", [...WITHOUT_OVERRIDE, process.execPath, ...command]);
    expect([status, String(stderr).match(/\w+(?=: permission denied)/g)]).toEqual([8, Object.keys(files)]);
    expect(folderDigest(device)).toBe(before);
  },
);

for (const [folder, name] of [
  ["/proc/sys/fs/inotify", "max_user_watches"],
  ["/sys/module/printk/parameters", "time"],
]) {
  test.skipIf(!fs.existsSync(join(folder, name)))(
    `${folder}, whose sizes are wrong, is stored as it reads`,
    async () => {
      const to = scratchFolder();
      const content = fs.readFileSync(join(folder, name), "utf8");
      expect(fs.statSync(join(folder, name)).size).not.toBe(content.length);
      await extract({ devices: await volumeOf(folder), to });
      expect(filesIn(to)[name]).toBe(content);
    },
  );
}

test("a file that is rewritten during its copy is not stored as a mixture", async () => {
  const rootdir = folderOf({ file: "a".repeat(5 << 20) });
  fs.utimesSync(join(rootdir, "file"), 1, 1);
  const device = interceptChanges(new MemoryOsd("osd0"), (change, apply) => {
    if (change.parameters[1] === objectIdOf(4n) && change.parameters[2] === 0n)
      fs.writeFileSync(join(rootdir, "file"), "b".repeat(5 << 20));
    return apply();
  });
  await expect(mkfs({ pid: PID, devices: [{ device, format: true }], rootdir })).rejects.toThrow(
    /has changed/,
  );
});

const SET_ATTRIBUTES = `import os, struct
def acl(group, mask):
    entries = [(1, 6, -1), (2, 7, os.getuid()), (4, group, -1), (16, mask, -1), (32, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
os.setxattr("closed", "system.posix_acl_access", acl(0, 7))
os.setxattr("masked", "system.posix_acl_access", acl(6, 5))
os.setxattr("d", "system.posix_acl_default", acl(0, 7))
os.setxattr("noted", "user.note", b"x")`;

test("ACLs and extended attributes are counted, and the group gets only its own rights", async ({ skip }) => {
  const cwd = folderOf({ closed: "", "d/plain": "", masked: "", noted: "", twice: { link: "noted" } });
  for (const name of ["d", "noted"]) fs.chmodSync(join(cwd, name), 0o750);
  if (spawnSync("python3", ["-c", SET_ATTRIBUTES], { cwd }).status !== 0) skip();
  const { nodes, warnings } = await scan(cwd);
  expect(nodes.slice(1, 5).map(({ inode }) => inode.mode & 0o777)).toEqual([0o600, 0o750, 0o640, 0o750]);
  expect(warnings).toEqual([
    `exofs has no ACLs: those of 3 files are dropped (such as ${cwd}/closed)`,
    `exofs has no extended attributes: those of 1 file are dropped (${cwd}/noted)`,
  ]);
});

test.each([
  [4 * GIB, 1, 1, false],
  [4 * GIB + 1, 1, 1, true],
  [5 * GIB, 1, 0, false],
  [8 * GIB, 2, 1, false],
  [8 * GIB + 1, 2, 1, true],
])(
  "%i bytes on %i devices in version %i: a warning of the driver's wrap is %s",
  async (size, count, version, warns) => {
    const devices = ["a", "b"].slice(0, count).map((device) => ({ device }));
    const warnings = rootdirWarnings(
      await scan(sparseFolder(size)),
      planFileSystem({ pid: PID, devices, version }),
    );
    expect(warnings).toEqual(warns ? [expect.stringMatching(/^Linux will misread 1 file .*\/sparse\)/)] : []);
  },
);

test.each([
  [{ count: 4, raid: 5 }, 1_000_001],
  [{ count: 10, raid: 6, mirrors: 1 }, 300_000],
  [{ count: 1 }, 5 * GIB],
])("on %o a file of %i bytes that ends in a hole has components of full length", async (layout, size) => {
  const stores = Array.from({ length: layout.count }, () => scratchFolder());
  const devices = stores.map((device) => ({ device, format: true }));
  await mkfs({ pid: PID, ...layout, devices, rootdir: sparseFolder(size) });
  await withVolume({ devices: stores, write: false }, async ({ volume }) => {
    const { components, geometry } = (await openNode(volume, 4n)).data;
    for (const [column, copies] of components.placement.columns.entries())
      for (const device of copies)
        expect(components.lengths[device]).toBe(geometry.componentLength(column, BigInt(size)));
  });
  expect((await damageOf(stores)).length).toBe(0);
  expect(Number.parseInt(execFileSync("du", ["-sk", join(stores[0], "dfiles")]), 10)).toBeLessThan(2000);
});
