import { execFile, execFileSync, spawnSync } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { beforeAll, describe, expect, test } from "vitest";
import { native } from "../../src/host/libc.js";
import { scratchFolder } from "../support/volumes.js";

const JOBS = [
  "mkfs on a new store",
  "mkfs of many files over a volume",
  "mkfs --format over a volume",
  "upgrade",
  "downgrade",
  "fsck -y -z of a mirror",
  "fsck -y of a database",
  "fsck -p after a crash",
  "undo",
  "replace",
  "protect",
  "layout set",
  "layout clear",
  "extract",
  "mount of one store",
  "mount of RAID 5",
];

const IS_WHOLE = process.env.EXOFS_TEST_FAULTS === "all";
const SAMPLE = IS_WHOLE ? 0 : Number(process.env.EXOFS_TEST_FAULTS ?? 8);
const here = (name) => new URL(name, import.meta.url).pathname;
const hasGlibc = process.report.getReport().header.glibcVersionRuntime !== undefined;
const canInject = hasGlibc && !!native() && spawnSync("cc", ["--version"]).status === 0;

describe.skipIf(!canInject)("whichever system call or SQL statement fails, success means on disk", () => {
  const library = join(process.env.EXOFS_TEST_SCRATCH, "failing-calls.so");
  beforeAll(() => {
    const sources = ["failing-calls.c", "disk-model.c"].map(here);
    execFileSync("cc", ["-shared", "-fPIC", "-O1", "-U_FORTIFY_SOURCE", "-o", library, ...sources, "-ldl"]);
  });

  test.each(JOBS)("%s", { timeout: 3_600_000 }, async (job) => {
    const { stdout } = await promisify(execFile)(
      process.execPath,
      [here("trials.js"), scratchFolder(), job, SAMPLE],
      {
        env: { ...process.env, LD_PRELOAD: library, SQLITE_USE_URI: "1", UV_USE_IO_URING: "0" },
        maxBuffer: 64 << 20,
      },
    );
    const { counts, violations } = JSON.parse(stdout);
    if (IS_WHOLE) console.log(job, JSON.stringify(counts));
    expect(violations).toEqual([]);
    expect(counts.notReached).toBe(0);
    expect(counts.systemCalls).toBeGreaterThan(0);
    expect(counts.failed).toBeGreaterThan(0);
  });
});
