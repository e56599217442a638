import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { binPath, run } from "../support/commands.js";
import { scratchFolder } from "../support/volumes.js";

const ROOT = new URL("../../", import.meta.url).pathname;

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
