import { spawnSync } from "node:child_process";
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cacheOf, compile, loadBundle } from "../../bin/code-cache.js";
import { binPath, run } from "../support/commands.js";
import { reference, scratchFolder } from "../support/volumes.js";

const ROOT = new URL("../../", import.meta.url).pathname;
const BUNDLE = join(ROOT, "dist/exofs-fsck.cjs");

test("the built code cache is accepted, and none or a wrong one does no harm", () => {
  expect(compile(BUNDLE, readFileSync(cacheOf(BUNDLE))).cachedDataRejected).toBe(false);
  const other = join(scratchFolder(), "other.cjs");
  writeFileSync(other, "exports.answer = 42");
  expect(loadBundle(other).answer).toBe(42);
  copyFileSync(cacheOf(BUNDLE), cacheOf(other));
  expect(loadBundle(other).answer).toBe(42);
  writeFileSync(cacheOf(other), "");
  expect(loadBundle(other).answer).toBe(42);
});

test.each([[["layout", "get"]], [["ls", "--help"]]])("exofs %j loads no text layout", async (args) => {
  const spy = join(scratchFolder(), "spy.cjs");
  writeFileSync(spy, 'process.on("exit", () => console.error(Object.keys(require.cache).join()))');
  const env = { NODE_OPTIONS: `--require ${spy}` };
  const { code, stderr } = await run("exofs", [...args, ...reference("single")], { env });
  expect([code, stderr]).toEqual([0, expect.stringContaining("spy.cjs")]);
  expect(stderr).not.toMatch(/cliui|string-width/);
});

test("a narrow terminal gets its help laid out for it", async () => {
  const narrow = join(scratchFolder(), "narrow.cjs");
  writeFileSync(narrow, "process.stdout.columns = 60");
  const { stdout } = await run("exofs-fsck", ["--help"], { env: { NODE_OPTIONS: `--require ${narrow}` } });
  expect(stdout).toContain("--scrub");
  expect(stdout.split("\n").filter((line) => line.length > 60)).toEqual([]);
});

test("a command starts in a folder that has been removed", () => {
  const line = ['cd "$1" && rmdir "$1" && shift && exec "$@"', "sh", scratchFolder(), process.execPath];
  const { status, stdout } = spawnSync("sh", ["-c", ...line, binPath("exofs"), "ls", "--version"]);
  expect([status, stdout.toString()]).toEqual([0, expect.stringMatching(/^exofs \d/)]);
});

test("the store makes no object of SQLite's that keep-alive.ts would not see", () => {
  const folder = join(ROOT, "src/osd/store");
  const makesOne = (name) =>
    /\.(pragma|transaction|iterate|backup)\(/.test(readFileSync(join(folder, name), "utf8"));
  expect(
    readdirSync(folder, { recursive: true }).filter((name) => name.endsWith(".ts") && makesOne(name)),
  ).toEqual([]);
});
