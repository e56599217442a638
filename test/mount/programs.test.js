import { execFile } from "node:child_process";
import * as fs from "node:fs/promises";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { ExofsFileSystem } from "../../src/index.js";
import { run } from "../support/commands.js";
import { canMount, mounted, mountPoint, unmount } from "../support/mounts.js";
import { copyOfReference, scratchFolder } from "../support/volumes.js";

const exec = promisify(execFile);
const IS_ROOT = process.getuid() === 0;

/** A volume whose members lie in folders of their own. */
async function made(options = [], stores = [join(scratchFolder(), "osd")]) {
  const { code, stderr } = await run("mkfs.exofs", ["--pid=65536", "--format", ...options, ...stores]);
  expect(code, stderr).toBe(0);
  return stores;
}

async function rootOwnerOf(devices) {
  const files = await ExofsFileSystem.open({ devices, readOnly: true });
  const { uid, gid } = await files.stat(files.root).finally(() => files.close());
  return [uid, gid];
}

test("mkfs --root-owner gives the root directory away, also one that is filled", async () => {
  expect(await rootOwnerOf(await made(["--root-owner=70000:12"]))).toEqual([70_000, 12]);
  expect(await rootOwnerOf(await made(["--root-owner=5:6", "--rootdir", scratchFolder()]))).toEqual([5, 6]);
  expect(await rootOwnerOf(await made(["--root-owner"]))).toEqual([process.getuid(), process.getgid()]);
});

test.each(["5", "5:", "a:b", "1:4294967295"])(
  "mkfs --root-owner=%s is refused, and makes nothing",
  async (text) => {
    const folder = scratchFolder();
    const { code } = await run("mkfs.exofs", [
      "--pid=65536",
      `--root-owner=${text}`,
      "--format",
      `${folder}/osd`,
    ]);
    expect([code, await fs.readdir(folder)]).toEqual([16, []]);
  },
);

test("a number that can be no inode, as a forged file handle has it, is not found and is no damage", async () => {
  const files = await ExofsFileSystem.open({ devices: copyOfReference("raid5-4") });
  onTestFinished(() => files.close());
  for (const ino of [0n, 1n, 999_999n, 2n ** 64n - 1n])
    await expect(files.stat(ino)).rejects.toMatchObject({ code: "ENOENT" });
  expect(files.isReadOnly).toBe(false);
});

describe.skipIf(!canMount())("ordinary programs on a mount", () => {
  const mountedEmpty = async (options) => mounted((await made(["--root-owner"]))[0], options);

  test("times that exofs cannot hold are clamped", async () => {
    const { at } = await mountedEmpty();
    await fs.writeFile(`${at}/file`, "");
    await fs.utimes(`${at}/file`, new Date("1800-01-01"), new Date("2040-01-01"));
    const { atime, mtime } = await fs.stat(`${at}/file`);
    expect([atime.toISOString(), mtime.toISOString()]).toEqual([
      "1901-12-13T20:45:52.000Z",
      "2038-01-19T03:14:07.000Z",
    ]);
    await unmount(at);
  });

  test("a sparse file takes the same blocks before and after a new mount", async () => {
    const [store] = await made(["--root-owner"]);
    const { at } = await mounted(store);
    const file = await fs.open(`${at}/sparse`, "w");
    await file.truncate(64 << 20);
    for (let turn = 0; turn < 100; turn++) await file.write(Buffer.alloc(65_536, "x"), 0, 65_536, 0);
    await file.write("far", 80 << 20);
    const { blocks } = await file.stat().finally(() => file.close());
    await unmount(at);
    const again = await mounted(store);
    expect((await fs.stat(`${again.at}/sparse`)).blocks).toBe(blocks);
    await unmount(again.at);
  });

  test("uid= and gid= show another owner, and store none", async () => {
    const stores = await made(["--root-owner=7:8"]);
    const { at } = await mounted(stores[0], `uid=${process.getuid()},gid=99,errors=remount-ro`);
    await fs.chmod(at, 0o700);
    expect(await fs.stat(at)).toMatchObject({ uid: process.getuid(), gid: 99 });
    await unmount(at);
    expect(await rootOwnerOf(stores)).toEqual([7, 8]);
  });

  test.each([0, 1])("a mirror mounts read-only without its named half %i", async (lost) => {
    const stores = await made(
      ["--mirrors=1"],
      [0, 1].map(() => join(scratchFolder(), "osd")),
    );
    await fs.rm(dirname(stores[lost]), { recursive: true });
    const { at, stderr } = await mounted(stores[0], `device=${stores[1]},scan=${dirname(stores[lost])}`);
    expect(stderr).toMatch(/no such store; going on without it.*read-only: the volume is degraded/s);
    await unmount(at);
  });

  test("a device that is absent never leads to another volume beside it", async () => {
    const [store] = await made();
    const { code, stderr } = await run("mount.exofs", [`${store}-absent`, mountPoint()]);
    expect([code, stderr]).toEqual([32, expect.stringContaining("no such store")]);
  });

  test.skipIf(!IS_ROOT)("nosymfollow reaches the kernel", async () => {
    const { at } = await mountedEmpty("nosymfollow");
    await fs.symlink(".", `${at}/link`);
    await expect(fs.stat(`${at}/link`)).rejects.toMatchObject({ code: "ELOOP" });
    await unmount(at);
  });

  test.skipIf(!IS_ROOT)("df promises no more than the smaller half of a mirror holds", async () => {
    const small = mountPoint();
    await exec("mount", ["-t", "tmpfs", "-o", "size=16m", "small", small]);
    const stores = await made(["--mirrors=1"], [`${small}/osd`, join(scratchFolder(), "osd")]);
    const { at } = await mounted(stores[0], `device=${stores[1]}`);
    const ofVolume = await fs.statfs(at);
    const ofDisk = await fs.statfs(small);
    await unmount(at);
    await exec("umount", ["--lazy", small]);
    expect(ofVolume.bavail * ofVolume.bsize).toBe(ofDisk.bavail * ofDisk.bsize);
  });

  test.skipIf(!IS_ROOT)("a file handle opens in a later mount, unless its file is gone", async () => {
    const program = `import ctypes, errno, os, struct, sys
libc = ctypes.CDLL(None, use_errno=True)
os.chdir(sys.argv[1])
for word in sys.argv[3:]:
    if sys.argv[2] == "get":
        handle = ctypes.create_string_buffer(struct.pack("I", 128), 136)
        assert libc.name_to_handle_at(-100, word.encode(), handle, ctypes.byref(ctypes.c_int()), 0) == 0
        print(handle.raw.hex())
    else:
        fd = libc.open_by_handle_at(-100, bytes.fromhex(word), os.O_RDONLY)
        print(errno.errorcode[ctypes.get_errno()] if fd < 0 else os.fstat(fd).st_ino)`;
    const python = async (...args) =>
      (await exec("python3", ["-c", program, ...args])).stdout.trim().split("\n");
    const [store] = await made();
    const { at } = await mounted(store);
    await exec("sh", ["-c", "mkdir -p a/b; echo kept > a/b/kept; echo gone > gone"], { cwd: at });
    const handles = await python(at, "get", "a/b/kept", "a/b", "gone");
    const inodes = await Promise.all(
      ["a/b/kept", "a/b"].map(async (path) => `${(await fs.stat(join(at, path))).ino}`),
    );
    await fs.unlink(`${at}/gone`);
    await unmount(at);
    const again = await mounted(store);
    expect(await python(again.at, "open", ...handles)).toEqual([...inodes, "ESTALE"]);
    await unmount(again.at);
  });
});
