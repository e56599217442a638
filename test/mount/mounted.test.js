import { execFile } from "node:child_process";
import { chmodSync, readFileSync } from "node:fs";
import * as fs from "node:fs/promises";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { parseMountOptions } from "../../src/cli/mount/mount-options.js";
import { startSession } from "../../src/fuse/session.js";
import { mountTable } from "../../src/host/mount-table.js";
import { ExofsFileSystem } from "../../src/mount/file-system.js";
import { binPath, run, runExofs, runFsck } from "../support/commands.js";
import { inFolder, outcomeOf, randomOperations, summaryOf } from "../support/file-operations.js";
import { canMount, inForeground, isMounted, mounted, mountPoint, unmount } from "../support/mounts.js";
import { byPath, readTree } from "../support/read-tree.js";
import { damageOf, inMemory, LONG_RUN_SEEDS } from "../support/surgery.js";
import { serve } from "../support/targets.js";
import {
  copyOfReference,
  folderDigest,
  reference,
  referenceTree,
  scratchFolder,
  sha256,
} from "../support/volumes.js";

const IS_ROOT = process.getuid() === 0;
const exec = promisify(execFile);

/** Root is warned of stores that others can read. */
function privateCopy(name) {
  const devices = copyOfReference(name);
  chmodSync(dirname(devices[0]), 0o700);
  return devices;
}

test("mount options: the later one counts, and those of mount(8) are let through", () => {
  const parse = (list, sloppy = false) => parseMountOptions([list], { defaultFlags: ["nodev"], sloppy });
  expect(parse('ro,rw,dev,nosuid,noatime,_netdev,x-systemd.automount,pid=0x10000,to=5,device="a,b"')).toEqual(
    {
      isRemount: false,
      settings: { readOnly: false, accessTimes: "never", flags: ["nosuid"] },
      words: [{ option: "pid", value: "0x10000" }, { option: "timeout", value: "5" }, { value: "a,b" }],
    },
  );
  for (const list of ["pdi=1", "pid=", "user_id=0"]) expect(() => parse(list)).toThrow();
  expect(parse("pdi=1", true).words).toEqual([]);
});

test("mount.exofs has the exit codes of mount(8)", async () => {
  const folder = scratchFolder();
  const [device] = reference("single");
  const results = await Promise.all(
    [
      [device],
      [device, folder, "-o", "bogus"],
      [join(folder, "absent"), folder],
      [device, dirname(device)],
      ["-f", device, folder],
    ].map((args) => run("mount.exofs", args)),
  );
  expect(results.map(({ code }) => code)).toEqual([1, 1, 32, 1, 0]);
  expect(results[3].stderr).toMatch(/would hide files of the device/);
});

describe.skipIf(!canMount())("through the kernel", () => {
  test("one member leads to the others, the tree is the driver's, and ro changes no byte", async () => {
    const devices = privateCopy("raid5-4");
    const before = folderDigest(...devices);
    const { at, stderr } = await mounted(devices[2], "ro,pid=65536");
    expect(stderr).toBe("");
    for (const [path, row] of byPath(referenceTree("raid5-4"))) {
      const name = Buffer.concat([Buffer.from(at), Buffer.from(path, "latin1")]);
      const { ino, mode, uid, gid, nlink, size, mtimeMs } = await fs.lstat(name);
      expect(row, path).toMatchObject({
        ino,
        mode: mode.toString(8),
        uid,
        gid,
        nlink,
        size,
        mtime: mtimeMs / 1000,
      });
      if (row.sha256) expect(sha256(await fs.readFile(name)), path).toBe(row.sha256);
      if (row.target) expect(await fs.readlink(name)).toBe(row.target);
    }
    expect((await exec("find", [at, "-printf", "."])).stdout.length).toBe(referenceTree("raid5-4").length);
    expect((await fs.statfs(at)).bavail).toBeGreaterThan(0);
    await expect(fs.mkdir(join(at, "new"))).rejects.toMatchObject({ code: "EROFS" });
    await unmount(at);
    expect(folderDigest(...devices)).toBe(before);
  });

  test.each(["v0", "raid6-5"])(
    "%s follows a folder of the host, and the next command works at once",
    async (name) => {
      for (let seed = 0; seed < Math.max(1, LONG_RUN_SEEDS); seed++) {
        const devices = copyOfReference(name);
        const { at } = await mounted(devices[0]);
        const tree = inFolder(at);
        const model = inFolder(scratchFolder());
        for (const one of [tree, model]) await one.mkdir("/work");
        for await (const operation of randomOperations(model, "/work", seed + name.length, 80))
          expect(await outcomeOf(tree, operation), `${operation.slice(0, 3)}`).toBe(
            await outcomeOf(model, operation),
          );
        expect(await summaryOf(tree, "/work")).toEqual(await summaryOf(model, "/work"));
        await unmount(at);
        expect(await damageOf(devices)).toEqual([]);
        const rows = await readTree(devices);
        for (const [path, { sha256: sum }] of rows)
          if (sum && path.startsWith("/work/")) expect(sum).toBe(sha256(await model.readFile(path)));
      }
    },
  );

  test("umount.fuse.exofs returns when the devices are closed", async () => {
    const devices = copyOfReference("single");
    const { at } = await mounted(devices[0]);
    await fs.writeFile(join(at, "new"), "new");
    const helper = join(scratchFolder(), "umount.fuse.exofs");
    await fs.symlink(binPath("mount.exofs"), helper);
    await exec(helper, [at, "-n"], { env: { PATH: `${dirname(process.execPath)}:/usr/bin:/bin` } });
    const copy = join(scratchFolder(), "copy");
    await fs.cp(devices[0], copy, { recursive: true });
    const files = await ExofsFileSystem.open({ devices: [copy] });
    expect(files.readOnlyReason).toBeUndefined();
    expect(await files.lookup(files.root, Buffer.from("new"))).toMatchObject({ size: 3n });
    await files.close();
  });

  test("other writers are refused, and a signal unmounts cleanly though a removed file is open", async () => {
    const devices = privateCopy("mirror-2");
    const { at, child, ended } = await inForeground(devices);
    expect(await runFsck("-p", ...devices)).toMatchObject({
      code: 8,
      stderr: expect.stringMatching(/in use/),
    });
    const handle = await fs.open(join(at, "open"), "w+");
    await fs.unlink(join(at, "open"));
    await handle.write("still there");
    expect(readFileSync(`/proc/self/fd/${handle.fd}`, "utf8")).toBe("still there");
    await fs.writeFile(join(at, "kept"), "kept");
    child.kill("SIGTERM");
    expect(await ended).toMatchObject({ code: 0, stderr: "" });
    await handle.close().catch(() => {});
    expect(isMounted(at)).toBe(false);
    expect(await damageOf(devices)).toEqual([]);
    expect((await readTree(devices)).get("/kept").sha256).toBe(sha256("kept"));
  });

  test("after kill -9 what was synced is there, and it mounts for writing once -p has run", async () => {
    const devices = copyOfReference("raid5-4");
    const { at, child, ended } = await inForeground(devices);
    await fs.writeFile(join(at, "synced"), "synced", { flush: true });
    await fs.appendFile(join(at, "big.bin"), Buffer.alloc(100_000, 1));
    await fs.writeFile(join(at, "unsynced"), Buffer.alloc(100_000, 1));
    child.kill("SIGKILL");
    await ended;
    await unmount(at);
    const checked = await mounted(devices[0]);
    expect(checked.stderr).toMatch(/its journal has been replayed/);
    await fs.rename(join(checked.at, "synced"), join(checked.at, "moved"));
    await unmount(checked.at);
    expect(await damageOf(devices)).toEqual([]);
    expect((await readTree(devices)).get("/moved").sha256).toBe(sha256("synced"));
  });

  test("over iSCSI the portal leads to the members, and writers are refused while it is mounted", async () => {
    const osds = await inMemory("mirror-2");
    const { portal } = await serve(osds);
    const { at } = await mounted(portal, `osdname=${(await osds[1].identify()).osdname},to=30`);
    await fs.writeFile(join(at, "new"), "new");
    expect(await runFsck("-p", "--scan", portal)).toMatchObject({
      code: 8,
      stderr: expect.stringMatching(/mounted for writing by process/),
    });
    await unmount(at);
    expect((await runFsck("-p", "--scrub", "--scan", portal)).code).toBe(0);
    expect((await runExofs("cat", "--path=/new", "--scan", portal)).stdout).toBe("new");
  });

  test.skipIf(!IS_ROOT)("a full disk gives ENOSPC, and removing a file makes room", async () => {
    const disk = mountPoint();
    await exec("mount", ["-t", "tmpfs", "-o", "size=8m", "small", disk]);
    const devices = ["a", "b", "c"].map((name) => join(disk, name));
    await run("mkfs.exofs", [
      "--pid=65536",
      "--raid=5",
      ...devices.flatMap((device) => ["--format", device]),
    ]);
    const { at, ended } = await inForeground(devices);
    await fs.writeFile(join(at, "kept"), "kept");
    await expect(fs.writeFile(join(at, "large"), Buffer.alloc(9 << 20, 1))).rejects.toMatchObject({
      code: "ENOSPC",
    });
    await fs.unlink(join(at, "large"));
    await fs.writeFile(join(at, "small"), Buffer.alloc(1 << 20, 1));
    await unmount(at);
    expect(await ended).toMatchObject({ code: 0, stderr: "" });
    expect(await damageOf(devices)).toEqual([]);
    expect((await readTree(devices)).get("/kept").sha256).toBe(sha256("kept"));
    await unmount(disk);
  });

  test("fusermount3 hands over the descriptor", async () => {
    const at = mountPoint();
    const files = await ExofsFileSystem.open({ devices: await inMemory("single") });
    const session = await startSession(files, {
      at,
      source: "a,b",
      subtype: "exofs",
      flags: [],
      useFusermount: true,
    });
    expect(mountTable().find((entry) => entry.at === at)).toMatchObject({
      type: "fuse.exofs",
      device: session.device,
    });
    expect(await fs.readdir(at)).toContain("big.bin");
    await session.unmount();
    expect(isMounted(at)).toBe(false);
    await files.close();
  });
});
