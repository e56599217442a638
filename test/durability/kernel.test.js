import { execFile, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, symlinkSync } from "node:fs";
import * as fs from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { mkfs, mount } from "../../src/index.js";
import { binPath } from "../support/commands.js";
import { canMount, inForeground, isMounted, mounted, mountPoint, unmount } from "../support/mounts.js";
import { senseOf } from "../support/osd-emulator.js";
import { inMemory } from "../support/surgery.js";
import { serve } from "../support/targets.js";
import { copyOfReference, PID, scratchFolder } from "../support/volumes.js";

const exec = promisify(execFile);
const IS_ROOT = process.getuid() === 0;
const succeeds = (program, ...args) => spawnSync(program, args).status === 0;

/** A program that has stored "hello" at each offset of a new file through a mapping, and keeps that. */
async function storeThroughMapping(path, offsets) {
  const program = `import mmap, os, sys
fd = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT); os.ftruncate(fd, 1 << 20)
pages = mmap.mmap(fd, 1 << 20)
for at in [${offsets}]: pages[at:at + 5] = b"hello"
print(flush=True)
if sys.stdin.read(): pages[0:5] = b"later"`;
  const child = spawn("python3", ["-c", program, path]);
  onTestFinished(() => child.kill("SIGKILL"));
  await once(child.stdout, "data");
  const bytes = Buffer.alloc(1 << 20);
  for (const at of offsets) bytes.write("hello", at);
  const end = ({ storesAgain = false } = {}) =>
    child.stdin.end(storesAgain ? "yes" : "") && once(child, "close");
  return { bytes, end };
}

describe.skipIf(!canMount() || !succeeds("python3", "-V"))("a file that a program has mapped", () => {
  const OFFSETS = [300_000, 500_000, 504_000, 1_000_000];

  test.each([
    ["cp", "cp db ../copy"],
    ["tar --sparse", "tar --sparse -cf - db | tar -xOf - > ../copy"],
  ])("is copied by %s with what it has stored", async (_, command) => {
    const { at } = await mounted(copyOfReference("raid5-4")[0]);
    const { bytes, end } = await storeThroughMapping(join(at, "db"), OFFSETS);
    await exec("sh", ["-c", command], { cwd: at });
    expect((await fs.readFile(join(at, "../copy"))).equals(bytes)).toBe(true);
    await end();
    await unmount(at);
  });

  test.each([false, true])("keeps a time that is set, unless it stores again: %s", async (storesAgain) => {
    const devices = copyOfReference("single");
    const { at } = await mounted(devices[0]);
    const { end } = await storeThroughMapping(join(at, "db"), OFFSETS);
    await fs.utimes(join(at, "db"), 1000, 1000);
    await end({ storesAgain });
    await unmount(at);
    const again = await mounted(devices[0], "ro");
    expect((await fs.stat(join(again.at, "db"))).mtimeMs === 1_000_000).toBe(!storesAgain);
    await unmount(again.at);
  });
});

/** A folder with the links that the README puts in /sbin. */
function helperFolder() {
  const folder = scratchFolder();
  for (const name of ["mount.exofs", "umount.fuse.exofs"])
    symlinkSync(binPath("mount.exofs"), join(folder, name));
  return folder;
}

const HELPER_ENV = { PATH: `${dirname(process.execPath)}:/usr/bin:/bin` };
const runUnmountHelper = (at) =>
  exec(join(helperFolder(), "umount.fuse.exofs"), [at], { env: HELPER_ENV }).then(
    (output) => ({ code: 0, ...output }),
    (failure) => failure,
  );

describe.skipIf(!canMount())("the unmount", () => {
  async function mountedOverIscsi() {
    const target = await serve(await inMemory("single"));
    const server = await inForeground(target.addresses);
    // It names itself once it is ready.
    await expect
      .poll(() => fs.readFile(`/proc/${server.child.pid}/comm`, "utf8"), { timeout: 60_000 })
      .toMatch(/^exofs \d/);
    await fs.writeFile(join(server.at, "new"), "new");
    return { target, ...server };
  }

  const refusingChanges = ({ action, pid, respond }) =>
    pid !== 0n && /WRITE|SET/.test(action) && !respond({ sense: senseOf("044400") });

  test("fails if a commit has failed, however long ago", async () => {
    const { target, at } = await mountedOverIscsi();
    target.fault = refusingChanges;
    await expect(fs.writeFile(join(at, "big.bin"), "")).rejects.toThrow();
    target.fault = undefined;
    expect(await runUnmountHelper(at)).toMatchObject({
      code: 32,
      stderr: expect.stringContaining("hardware error"),
    });
    expect(isMounted(at)).toBe(false);
  });

  test("fails if the last writes do, which come after the kernel has let go", async () => {
    const { target, at } = await mountedOverIscsi();
    target.fault = (command) => !isMounted(at) && refusingChanges(command);
    expect(await runUnmountHelper(at)).toMatchObject({
      code: 32,
      stderr: expect.stringContaining("hardware error"),
    });
  });

  test("fails if the process is killed before it has finished", async () => {
    const { target, at, child } = await mountedOverIscsi();
    target.fault = ({ pid }) => pid !== 0n && !isMounted(at) && child.kill("SIGKILL");
    expect(await runUnmountHelper(at)).toMatchObject({
      code: 32,
      stderr: expect.stringContaining("before it had finished"),
    });
  });

  test("of a mount whose process has died succeeds, with a warning", async () => {
    const { at, child, ended } = await mountedOverIscsi();
    child.kill("SIGKILL");
    await ended;
    expect(await runUnmountHelper(at)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("had died"),
    });
    expect(isMounted(at)).toBe(false);
  });

  test.skipIf(!IS_ROOT || !succeeds("unshare", "-m", "true"))(
    "runs the helper for an absolute path",
    async () => {
      const helpers = scratchFolder();
      await fs.writeFile(join(helpers, "umount.fuse.exofs"), '#!/bin/sh\necho helper; umount -i "$1"\n', {
        mode: 0o755,
      });
      const script = 'mount --bind "$1" /sbin && node "$2" "$3" "$4" && umount "$4"';
      const words = [helpers, binPath("mount.exofs"), copyOfReference("single")[0], mountPoint()];
      const { stdout } = await exec("unshare", ["-m", "sh", "-c", script, "sh", ...words], {
        env: HELPER_ENV,
      });
      expect(stdout).toBe("helper\n");
    },
  );
});

describe.skipIf(!canMount())("a mount", () => {
  test("sets several times at once for the program that serves it", async () => {
    const served = await mount({ devices: await inMemory("single"), at: mountPoint() });
    const path = join(served.at, "big.bin");
    await Promise.all([1, 2, 3].map(() => fs.utimes(path, 5, 5)));
    expect((await fs.stat(path)).mtimeMs).toBe(5000);
    await served.unmount();
  });

  test.skipIf(!IS_ROOT)(
    "by root warns once of stores that others can read, until its advice is followed",
    async () => {
      const folder = mkdtempSync(join(tmpdir(), "exofs open "));
      onTestFinished(() => rmSync(folder, { recursive: true }));
      const stores = ["a", "b"].map((name) => join(folder, name));
      await mkfs({ pid: PID, devices: stores.map((device) => ({ device, format: true })) });
      await exec("chmod", ["-R", "a+rX", folder]);
      const canBeRead = () =>
        spawnSync("cat", [join(stores[0], "md/osd.db")], { uid: 65534, gid: 65534 }).status === 0;
      const warning = async () => {
        const { at, stderr } = await mounted(stores[0]);
        await runUnmountHelper(at);
        return stderr;
      };
      if (!canBeRead()) return expect(await warning()).toBe("");
      const [, advice] = /^[^\n]*other users can read[^\n]*\n[^\n]*(chmod [^\n]*)\n$/.exec(await warning());
      await exec("sh", ["-c", advice]);
      expect([canBeRead(), await warning()]).toEqual([false, ""]);
    },
  );
});
