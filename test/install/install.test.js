import { exec } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, expect, test } from "vitest";
import { readmeBlocks } from "../support/readme.js";

const ROOT = new URL("../../", import.meta.url).pathname;
const WORK = mkdtempSync(join(tmpdir(), "exofs-install-"));
const CLONE = join(WORK, "clone");
afterAll(() => rmSync(WORK, { recursive: true, force: true }));

/** As a user's shell: without what `npm run` has put into ours. */
async function shell(command, cwd, prefix = WORK) {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_(package|lifecycle|config_(local_|global_)?prefix)/.test(name),
    ),
  );
  const path = env.PATH.split(":").filter((folder) => !folder.includes("node_modules"));
  const own = {
    PATH: [`${prefix}/bin`, ...path, "/sbin"].join(":"),
    npm_config_prefix: prefix,
    PNPM_HOME: `${prefix}/bin`,
  };
  return (await promisify(exec)(command, { cwd, env: { ...env, ...own } })).stdout;
}

async function expectWorkingCommands(prefix) {
  const make = "mkdir in && mkfifo in/fifo && mkfs.exofs --pid=65536 --format --rootdir in osd0";
  expect(
    await shell(
      `${make} && exofs-fsck -n osd0 && exofs extract --to out osd0 && test -p out/fifo && exofs --help`,
      prefix,
      prefix,
    ),
  ).toMatch(/clean.*Extracted 2 paths.*Usage/s);
  expect(await shell("mount.exofs --help", prefix, prefix)).toMatch(/^Usage: mount.exofs/);
  const checkRaid = 'mkfs.exofs -q --pid=65536 --format --raid=5 a b c && fsck -t exofs -n "$PWD/b"';
  expect(await shell(checkRaid, prefix, prefix)).toMatch(/partition 0x10000: clean.*3 devices/);
}

async function expectInstalled(prefix) {
  await expectWorkingCommands(prefix);
  expect(
    ["man5", "man7", "man8"].flatMap((section) => readdirSync(join(prefix, "share/man", section))).sort(),
  ).toEqual(readdirSync(join(CLONE, "man")).sort());
}

function newPrefix(name) {
  mkdirSync(join(WORK, name));
  return join(WORK, name);
}

test("the README's first command works in a fresh clone", async () => {
  await shell(`git clone -q ${ROOT} ${CLONE}`, WORK);
  expect(await shell(readmeBlocks("sh")[0], CLONE)).toMatch(/Made an exofs.*clean/s);
  expect(await shell("git status --porcelain", CLONE)).toBe("");
});

// These make enough garbage to show an addon that aborts when it is collected.
test("tests of the store pass in the fresh clone, with the addon that this Node has built", async () => {
  expect(await shell("NO_COLOR=1 npx vitest run test/osd/store/damaged-database", CLONE)).toMatch(/1 passed/);
});

test("the tarball installs, without fixtures and tests, and its library imports with its types", async () => {
  const prefix = newPrefix("from-tarball");
  await shell('npm install -g "$(npm pack --silent)"', CLONE, prefix);
  await expectInstalled(prefix);
  const installed = join(prefix, "lib/node_modules/exofs-tools");
  expect(readdirSync(installed).sort()).toEqual([
    "ARCHITECTURE.md",
    "README.md",
    "bin",
    "dist",
    "man",
    "node_modules",
    "package.json",
  ]);

  mkdirSync(join(prefix, "node_modules"));
  symlinkSync(installed, join(prefix, "node_modules/exofs-tools"));
  writeFileSync(
    join(prefix, "use.mts"),
    `import { type CheckResult, check } from "exofs-tools";
const result: CheckResult = await check({ devices: ["osd0"] });
// @ts-expect-error: an ID is a bigint
const pid: number = result.pid;
console.log(pid);`,
  );
  await shell(
    `${CLONE}/node_modules/.bin/tsc --strict --module nodenext --target es2023 --typeRoots ${CLONE}/node_modules/@types --types node use.mts`,
    prefix,
  );
  expect(await shell("node use.mjs", prefix)).toBe("65536n\n");
});

test("with pnpm, which builds no addon unasked, the line that a command prints makes it work", async () => {
  const prefix = newPrefix("from-pnpm");
  // The last version that runs on Node 20.
  await shell("npm install -g pnpm@10", prefix, prefix);
  await shell('pnpm add -g "$PWD/$(npm pack --silent)"', CLONE, prefix);
  const { code, stderr } = await shell("mkfs.exofs --pid=65536 --format osd0", prefix, prefix).catch(
    (error) => error,
  );
  expect([code, stderr]).toEqual([8, expect.stringMatching(/^.* is not built\n {2}Rebuild it: .*\n$/)]);
  await shell(stderr.split("Rebuild it: ")[1], prefix, prefix);
  await expectWorkingCommands(prefix);
  expect(await shell("umount.fuse.exofs --help", prefix, prefix)).toMatch(/^Usage: umount.fuse.exofs/);
  // The kind of link that mount.exofs(8) has a pnpm user put in /sbin.
  await shell('ln -s "$(pnpm root -g)"/exofs-tools/bin/mount.exofs.js mount.exofs', prefix, prefix);
  expect(await shell("./mount.exofs --help", prefix, prefix)).toMatch(/^Usage: mount.exofs/);
});

test("a local git URL installs", async () => {
  const prefix = newPrefix("from-git");
  await shell(`npm install -g git+file://${CLONE}`, WORK, prefix);
  await expectInstalled(prefix);
});
