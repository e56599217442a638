import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";

export const PID = 0x10000n;

export const FRESH = ["fresh-v0", "fresh-single", "fresh-raid5-4"];
/** The volumes that hold the same 83 paths. */
export const POPULATED = [
  "v0",
  "single",
  "mirror-2",
  "raid0-3",
  "raid10-6",
  "raid5-4",
  "raid5-mirror-6",
  "raid5-groups-8",
  "groups-mirror-8",
  "raid6-5",
  "raid6-6",
  "upstream-single",
];
export const WITH_TREE = [...POPULATED, "truncate-single", "truncate-raid0-3", "far-raid0-3"];
export const CLEAN = [...FRESH, ...WITH_TREE];
export const HISTORIES = ["history-mirror-2", "history-raid5-4", "history-raid6-5"];
/** Written by these tools, and then by Linux. */
export const RELAYS = [
  "relay-raid5-4",
  "relay-raid5-4-clock",
  "relay-mirror-2-clock",
  "relay-raid6-5-inside",
];
export const CRASHED = ["crash-v0", "crash-single", "crash-raid5-4"];

export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** A new folder that goes when the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(process.env.EXOFS_TEST_SCRATCH, "t-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export const referenceFolder = (name) => join(process.env.EXOFS_TEST_SCRATCH, "reference", name);

const storesIn = (folder) =>
  readdirSync(folder)
    .filter((name) => /^osd\d+$/.test(name))
    .sort()
    .map((name) => join(folder, name));

/** The stores of a reference volume, in table order. All tests share them: read only. */
export const reference = (name) => storesIn(referenceFolder(name));

/** The stores of a private copy of a reference volume. */
export function copyOfReference(name) {
  const folder = scratchFolder();
  execFileSync("cp", ["-a", `${referenceFolder(name)}/.`, folder]);
  return storesIn(folder);
}

/** The rows that the Linux driver listed. */
export function referenceTree(name, file = "tree.jsonl") {
  return readFileSync(join(referenceFolder(name), file), "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
}

export const pathOfRow = (row) => (row.pathHex ? Buffer.from(row.pathHex, "hex") : Buffer.from(row.path));

/** Changes if any name or byte below these folders does. */
export function folderDigest(...folders) {
  const hash = createHash("sha256");
  for (const folder of folders) {
    const entries = readdirSync(folder, { recursive: true, withFileTypes: true });
    const paths = entries.map((entry) => [join(entry.parentPath, entry.name), entry.isFile()]).sort();
    for (const [path, isFile] of paths)
      hash.update(path.slice(folder.length)).update(isFile ? readFileSync(path) : "/");
  }
  return hash.digest("hex");
}
