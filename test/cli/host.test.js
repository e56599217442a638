import { execFileSync, spawnSync } from "node:child_process";
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import Sqlite from "better-sqlite3";
import { describe, expect, onTestFinished, test } from "vitest";
import { run } from "../support/commands.js";
import {
  copyOfReference,
  folderDigest,
  reference,
  referenceFolder,
  scratchFolder,
} from "../support/volumes.js";

const ROOT = new URL("../../", import.meta.url).pathname;
const ADDON = "node_modules/better-sqlite3/build/Release/better_sqlite3.node";
const hasCompiler = !spawnSync("cc", ["--version"]).error;

/** Copies the commands into a folder, without the addon and without koffi. Gives a way to run them. */
function installIn(folder) {
  const sqlite = ["lib", "package.json"].map((part) => `node_modules/better-sqlite3/${part}`);
  for (const part of [
    "bin",
    "dist",
    "package.json",
    ...sqlite,
    "node_modules/bindings",
    "node_modules/file-uri-to-path",
  ])
    cpSync(join(ROOT, part), join(folder, part), { recursive: true });
  return (line, options) => {
    const [command, ...args] = line.split(" ");
    const script = join(folder, "bin", `${command}.js`);
    return spawnSync(process.execPath, [script, ...args], { cwd: folder, encoding: "utf8", ...options });
  };
}

function compileLibrary(source, path) {
  mkdirSync(dirname(path), { recursive: true });
  execFileSync("cc", ["-shared", "-fPIC", "-x", "c", "-o", path, "-"], { input: source });
}

/** An addon for Node 18. Node finds no entry point of its own version in it. */
const OLDER_ADDON = "void node_register_module_v108(void) {}";

test("without a usable addon, each command names the remedy in two lines", () => {
  const folder = scratchFolder();
  const type = installIn(folder);
  symlinkSync(referenceFolder("mirror-2"), join(folder, "v"));
  const expectRemedy = (line, fault) =>
    expect(type(line), line).toMatchObject({
      status: 8,
      stdout: "",
      stderr: `${line.split(" ")[0]}: store folders need the SQLite addon, which ${fault}
  Rebuild it: npm run install --prefix ${folder}/node_modules/better-sqlite3\n`,
    });
  for (const line of ["exofs-fsck -n v/osd0", "exofs scan v", "fsck.exofs -n v", "mkfs.exofs -fp65536 new"])
    expectRemedy(line, "is not built");
  expect(existsSync(join(folder, "new"))).toBe(false);
  mkdirSync(dirname(join(folder, ADDON)), { recursive: true });
  writeFileSync(join(folder, ADDON), "for another machine");
  expectRemedy("exofs ls v", "cannot be loaded");
  if (!hasCompiler) return;
  compileLibrary(OLDER_ADDON, join(folder, ADDON));
  expectRemedy("exofs ls v", `was built for another Node than ${process.version}`);
});

test("a store that is closed to the user gets advice, and is not called damaged or absent", ({ skip }) => {
  // Root may read anything, so there the commands run as nobody.
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  if (spawnSync(process.execPath, ["--version"], user).error) skip("only root can run this Node");
  const folder = mkdtempSync(join(tmpdir(), "exofs-closed-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const type = installIn(folder);
  cpSync(join(ROOT, ADDON), join(folder, ADDON));
  cpSync(referenceFolder("single"), join(folder, "v"), { recursive: true });
  execFileSync("chmod", ["-R", "a+rwX", folder]);
  expect(type("exofs-fsck -p v", user).status).toBe(0);
  for (const [part, mode, line] of [
    ["v", 0, "exofs scan v"],
    ["v/osd0", 0, "exofs scan v"],
    ["v/osd0", 0, "exofs ls v/osd0"],
    ["v/osd0/md", 0, "exofs ls v"],
    ["v/osd0/md/osd.db", 0, "exofs-fsck -n v/osd0"],
    ["v/osd0/dfiles", 0, "exofs-fsck -n v/osd0"],
    ["v/osd0/md/osd.db", 0o444, "exofs-fsck -p v/osd0"],
    ["v/osd0/md", 0o555, "exofs-fsck -p v/osd0"],
  ]) {
    chmodSync(join(folder, part), mode);
    const { status, stderr } = type(line, user);
    chmodSync(join(folder, part), 0o777);
    const advice =
      /^[\w-]+: (warning: )?v[\w/.: ]*: permission denied\n {2}Run the command as the store's owner/;
    expect([status, stderr], `${part}: ${line}`).toEqual([8, expect.stringMatching(advice)]);
  }
});

const withoutLocks = (errno) => `#include <errno.h>
#include <sys/syscall.h>
long syscall(long, ...);
int fcntl64(int fd, int command, long argument) {
  if (command >= 5 && command <= 7) return errno = ${errno}, -1;
  return syscall(SYS_fcntl, fd, command, argument);
}
int fcntl(int fd, int command, long argument) { return fcntl64(fd, command, argument); }
int lockf(void) { return errno = ${errno}, -1; }`;

test.skipIf(!hasCompiler).each(["ENOLCK", "ENOSYS"])(
  "a share that answers locks with %s is named as the reason, and can be read",
  async (errno) => {
    const [store] = copyOfReference("single");
    const env = { LD_PRELOAD: join(scratchFolder(), "no-locks.so") };
    compileLibrary(withoutLocks(errno), env.LD_PRELOAD);
    const before = folderDigest(store);
    expect(await run("exofs-fsck", ["-y", store], { env })).toMatchObject({
      code: 8,
      stderr: expect.stringMatching(/cannot be locked.*\n.*share without locks/),
    });
    expect((await run("exofs-fsck", ["-n", store], { env })).code).toBe(0);
    expect(folderDigest(store)).toBe(before);
  },
);

test("a lock whose holder cannot be seen is still another command's", async () => {
  const [store] = copyOfReference("single");
  // Holders are known by the name of the file that they have open.
  execFileSync("ln", [join(store, "md/osd.db"), join(store, "md/alias")]);
  const holder = new Sqlite(join(store, "md/alias")).exec("BEGIN EXCLUSIVE");
  onTestFinished(() => holder.close());
  expect((await run("exofs-fsck", ["-y", store])).stderr).toMatch(/in use by another command/);
});

describe("times", () => {
  const listing = ["ls", "--path=/hello.txt", ...reference("single")];
  const mtime = async () => JSON.parse((await run("exofs", [...listing, "--json"])).stdout).mtime;

  test.each(["CET-1CEST,M3.5.0,M10.5.0/3", "AAA3BBB,J1/0,J365/23", "<+0330>-3:30", "Asia/Kolkata", ""])(
    "are those of date(1) with TZ=%s",
    async (TZ) => {
      const expected = execFileSync("date", [`--date=@${await mtime()}`, "+%F %T"], { env: { TZ } });
      const { stdout } = await run("exofs", [...listing, "-l"], { env: { TZ } });
      expect(stdout).toContain(` ${String(expected).trim()} hello.txt`);
    },
  );

  test("are marked as UTC where a rule cannot be followed", async () => {
    const folder = scratchFolder();
    const type = installIn(folder);
    cpSync(join(ROOT, ADDON), join(folder, ADDON));
    const { stdout } = type(["exofs", ...listing, "-l"].join(" "), { env: { TZ: "IST-5:30" } });
    expect(stdout).toContain(`${new Date((await mtime()) * 1000).toISOString().slice(11, 19)}Z hello.txt`);
  });
});
