import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { check, ExofsFileSystem } from "../../dist/index.js";

/** Bytes in which no two pages are alike, and none is zero. */
export const pattern = (seed, length) =>
  Buffer.from(Array.from({ length }, (_, at) => 1 + ((at + seed * 31 + (at >> 12) * 7) % 251)));

export const plainFile = (seed, length) => ({ mode: 0o640, bytes: pattern(seed, length) });

export function writeFolder(folder, files) {
  mkdirSync(folder);
  for (const [name, { mode, bytes }] of Object.entries(files))
    writeFileSync(join(folder, name), bytes, { mode });
}

/** The plain files in the volume's root, by name. */
export async function filesOf(devices) {
  const volume = await ExofsFileSystem.open({ devices, readOnly: true });
  try {
    const files = {};
    for (const { name, ino } of await volume.list(volume.root)) {
      if (/^\.\.?$/.test(name)) continue;
      const { mode, size } = await volume.stat(ino);
      const bytes = Buffer.alloc(Number(size));
      await volume.read(ino, 0n, bytes);
      files[name] = { mode: mode & 0o7777, bytes };
    }
    return files;
  } finally {
    await volume.close();
  }
}

export const isSameFile = (a, b) => (a && b ? a.mode === b.mode && a.bytes.equals(b.bytes) : a === b);

export function requireSameFiles(found, expected) {
  const wrong = Object.keys({ ...found, ...expected }).filter(
    (name) => !isSameFile(found[name], expected[name]),
  );
  assert.deepEqual(wrong, [], `wrong files: ${wrong}`);
}

/** Gives the result of the check. */
export async function requireHealthy(devices) {
  const result = await check({ devices, scrub: true });
  const codes = result.problems.flatMap(({ severity, code }) => (severity === "problem" ? code : []));
  assert.deepEqual(codes, [], `the check finds: ${codes}`);
  return result;
}
