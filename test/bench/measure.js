import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { WORK } from "./workloads.js";

// Node reads extra certificates at every start, which would pad both sides of a ratio.
const { NODE_EXTRA_CA_CERTS: _, NODE_OPTIONS: __, ...inherited } = process.env;
export const env = { ...inherited, PATH: `${inherited.PATH}:/usr/sbin:/sbin` };

/** A side may have `mebibytes`, for the memory of another process than its command. */
function runOnce({ command, before, exits = 0, mebibytes }) {
  before?.();
  if (before) execFileSync("sync");
  const report = join(WORK, "memory");
  const start = performance.now();
  const { status, stderr, error } = spawnSync("/usr/bin/time", ["-f", "%M", "-o", report, ...command], {
    env,
    stdio: ["ignore", "ignore", "pipe"],
  });
  const seconds = (performance.now() - start) / 1000;
  if (status !== exits) throw new Error(`${command.join(" ")} ended with ${status}: ${error ?? stderr}`);
  const ownMemory = Number(readFileSync(report, "utf8").trim().split("\n").at(-1)) / 1024;
  return { seconds, mebibytes: mebibytes?.() ?? ownMemory };
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Runs the sides in turn, once to warm the cache and then `runs` times. Gives medians and peak memory. */
export function sideBySide(sides, runs) {
  const rounds = Array.from({ length: runs + 1 }, () => sides.map(runOnce)).slice(1);
  return sides.map((_, side) => ({
    seconds: median(rounds.map((round) => round[side].seconds)),
    mebibytes: Math.max(...rounds.map((round) => round[side].mebibytes)),
  }));
}
