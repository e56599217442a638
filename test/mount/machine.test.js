// What a machine that has the mount in its fstab relies on.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import * as fs from "node:fs/promises";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { serversOf } from "../../src/host/mount-servers.js";
import { mountAt, mountTable } from "../../src/host/mount-table.js";
import { check, ExofsFileSystem } from "../../src/index.js";
import { interceptChanges } from "../../src/osd/intercept.js";
import { binPath, run } from "../support/commands.js";
import { inFileSystem } from "../support/file-operations.js";
import { canMount, inForeground, isMounted, mountPoint, unmount } from "../support/mounts.js";
import { filled, readFile, Scene } from "../support/scenes.js";
import { cloneAll, damageOf } from "../support/surgery.js";
import { copyOfReference, scratchFolder } from "../support/volumes.js";

const exec = promisify(execFile);
const IS_ROOT = process.getuid() === 0;

/** A script that notes a word in `log`, and then runs the real program. */
async function spyOn(path, program, word, log) {
  await fs.mkdir(dirname(path), { recursive: true });
  await fs.writeFile(path, `#!/bin/sh\necho ${word} >> "${log}"\nexec "${program}" "$@"\n`, { mode: 0o755 });
}

test("read-only after a remount, the volume is clean; writable again, a file that is held keeps its bytes", async () => {
  const { osds } = await Scene.of({ devices: 4, raid: 5 });
  const files = await ExofsFileSystem.open({ devices: osds });
  const tree = inFileSystem(files);
  const { ino } = await tree.create("/held");
  await tree.write("/held", 0, filled(9000, "held"));
  await files.remount({ readOnly: true });
  expect((await check({ devices: cloneAll(osds), scrub: true })).problems).toEqual([]);
  await expect(tree.create("/refused")).rejects.toMatchObject({ code: "EROFS" });
  files.retain(ino);
  await files.remount({ readOnly: false });
  await files.unlink(files.root, Buffer.from("held"));
  await tree.create("/later");
  await files.sync();
  expect(await files.read(ino, 0n, Buffer.alloc(10_000))).toBe(9000);
  await files.close();
  expect(await damageOf(osds)).toEqual([]);
  expect((await readFile(osds, "/later")).flaws).toEqual([]);
});

test("after a commit of its own has failed, two remounts give a mount that commits by itself again", async () => {
  const { osds } = await Scene.of({ devices: 1 });
  let isFailing = false;
  const device = interceptChanges(osds[0], (_, apply) =>
    isFailing ? Promise.reject(new Error("down")) : apply(),
  );
  const files = await ExofsFileSystem.open({ devices: [device] });
  await inFileSystem(files).create("/lost");
  isFailing = true;
  await expect.poll(() => files.isReadOnly, { timeout: 30_000 }).toBe(true);
  isFailing = false;
  await expect(files.remount({ readOnly: true })).rejects.toThrow(/not unmounted cleanly/);
  await files.remount({ readOnly: false });
  await inFileSystem(files).create("/kept");
  const isStored = () => readFile(cloneAll(osds), "/kept").then(Boolean, () => false);
  await expect.poll(isStored, { timeout: 30_000, interval: 300 }).toBe(true);
  await files.close();
});

test("a degraded volume says why it cannot be remounted for writing, and can still be read", async () => {
  const { osds } = await Scene.of({ devices: 2, mirrors: 1 }, { kept: filled(10, "kept") });
  const files = await ExofsFileSystem.open({ devices: [osds[0]], readOnly: true });
  await expect(files.remount({ readOnly: false })).rejects.toThrow(/stays read-only: the volume is degraded/);
  expect((await files.lookup(files.root, Buffer.from("kept"))).size).toBe(10n);
  await files.close();
});

test.each(["mount.exofs", "umount.fuse.exofs"])(
  "%s runs the Node that lies beside the installed command, with no PATH",
  async (name) => {
    const folder = scratchFolder();
    await spyOn(`${folder}/prefix/bin/node`, process.execPath, "beside", `${folder}/log`);
    await fs.symlink(binPath(name), `${folder}/prefix/bin/${name}`);
    await fs.symlink(`prefix/bin/${name}`, `${folder}/${name}`);
    const { stdout } = await exec(`${folder}/${name}`, ["--version"], { env: {} });
    expect([stdout.split(" ")[0], await fs.readFile(`${folder}/log`, "utf8")]).toEqual([name, "beside\n"]);
  },
);

describe.runIf(canMount())("a mount", () => {
  test("over one whose process has died says what to do", async () => {
    const devices = copyOfReference("fresh-single");
    const { at, child, ended } = await inForeground(devices);
    child.kill("SIGKILL");
    await ended;
    const { code, stderr } = await run("mount.exofs", [devices[0], at]);
    expect([code, stderr]).toEqual([32, expect.stringMatching(/process has died\n.*Unmount that first/)]);
  });

  test("that falls back to read-only logs a warning under its server's process ID", async () => {
    const folder = scratchFolder();
    await spyOn(`${folder}/logger`, "true", '"$@"', `${folder}/log`);
    const at = mountPoint();
    const env = { PATH: `${folder}:${process.env.PATH}` };
    await run("mount.exofs", [...copyOfReference("crash-single"), at], { env });
    const [server] = serversOf(mountAt(at).device);
    await expect
      .poll(() => fs.readFile(`${folder}/log`, "utf8").catch(() => ""), { timeout: 20_000 })
      .toContain(`--id=${server} -t exofs -p daemon.warning -- mounting read-only: the volume is damaged`);
    await unmount(at);
  });
});

describe.runIf(canMount() && IS_ROOT)("root's mount", () => {
  test("is made from the caller's process group, as the automounter needs, and then has its own session", async () => {
    const folder = scratchFolder();
    await spyOn(`${folder}/mount`, "/bin/mount", "$(cut -d' ' -f5 /proc/$$/stat)", `${folder}/log`);
    const at = mountPoint();
    await run("mount.exofs", [...copyOfReference("fresh-single"), at], {
      env: { PATH: `${folder}:${process.env.PATH}` },
    });
    const groupOf = (pid) => Number(readFileSync(`/proc/${pid}/stat`, "latin1").split(") ")[1].split(" ")[2]);
    expect(Number(await fs.readFile(`${folder}/log`, "utf8"))).toBe(groupOf(process.pid));
    const [server] = serversOf(mountAt(at).device);
    expect(groupOf(server)).toBe(server);
    await unmount(at);
  });

  test("is remounted read-only unless a file is open for writing, and writable again", async () => {
    const [device] = copyOfReference("fresh-single");
    const at = mountPoint();
    await run("mount.exofs", ["./osd0", at], { cwd: dirname(device) });
    const remount = (mode) => run("mount.exofs", [device, at, "-o", `${mode},remount,user_id=0,allow_other`]);
    const file = await fs.open(join(at, "file"), "w");
    await file.write("one");
    expect((await remount("ro")).code).toBe(32);
    await file.write(" two").finally(() => file.close());
    expect(await remount("ro")).toMatchObject({ code: 0, stderr: "" });
    expect(mountAt(at).isReadOnly).toBe(true);
    expect((await check({ devices: [device] })).problems).toEqual([]);
    expect(await remount("rw")).toMatchObject({ code: 0, stderr: "" });
    await fs.appendFile(join(at, "file"), " three");
    await unmount(at);
    expect(String((await readFile([device], "/file")).bytes)).toBe("one two three");
  });

  test("with -N appears only in that namespace, and is unmounted there", async () => {
    const other = spawn("unshare", ["--mount", "sh", "-c", "echo; exec sleep 300"]);
    onTestFinished(() => other.kill());
    await once(other.stdout, "data");
    const devices = copyOfReference("fresh-single");
    const at = mountPoint();
    const isThere = () => mountTable(other.pid).some((entry) => entry.at === at);
    expect((await run("mount.exofs", [...devices, at, "-N", String(other.pid)])).code).toBe(0);
    expect([isMounted(at), isThere()]).toEqual([false, true]);
    expect((await run("umount.fuse.exofs", [at, "-N", `/proc/${other.pid}/ns/mnt`])).code).toBe(0);
    expect([isThere(), await damageOf(devices)]).toEqual([false, []]);
  });
});
