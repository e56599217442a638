import assert from "node:assert/strict";
import { ExofsFileSystem } from "../../dist/index.js";
import { isSameFile, pattern, plainFile } from "./files.js";

export const FILES_TO_CHANGE = {
  kept: plainFile(1, 9000),
  edited: plainFile(2, 9000),
  log: plainFile(3, 5000),
  old: plainFile(4, 10),
};

const { edited, log, old } = FILES_TO_CHANGE;
const NEW = plainFile(5, 6000);
const PATCH = pattern(6, 3000);
const withBytes = (file, ...parts) => ({ ...file, bytes: Buffer.concat(parts) });
const name = (text) => Buffer.from(text);

async function inoOf(volume, text) {
  const found = await volume.lookup(volume.root, name(text));
  if (!found) throw new Error(`${text} is not there`);
  return found.ino;
}

/** Each changes files of its own, so that one that fails does not affect the others. `after` is their state then. */
const STEPS = [
  {
    run: (volume) => volume.make(volume.root, name("empty"), { mode: 0o100640, uid: 0, gid: 0 }),
    after: { empty: plainFile(0, 0) },
  },
  {
    run: async (volume) => volume.change(await inoOf(volume, "kept"), { mode: 0o600 }),
    after: { kept: { ...FILES_TO_CHANGE.kept, mode: 0o600 } },
  },
  {
    run: async (volume) => volume.write(await inoOf(volume, "edited"), 3000n, PATCH),
    after: { edited: withBytes(edited, edited.bytes.subarray(0, 3000), PATCH, edited.bytes.subarray(6000)) },
    mayBe: (file) =>
      file?.bytes.length === 9000 &&
      file.bytes.every((byte, at) => byte === edited.bytes[at] || byte === PATCH[at - 3000]),
  },
  // The write before it has made the mount commit, and those rows are not flushed yet.
  {
    async run(volume) {
      const { ino } = await volume.make(volume.root, name("new"), { mode: 0o100640, uid: 0, gid: 0 });
      await volume.write(ino, 0n, NEW.bytes);
    },
    after: { new: NEW },
    mayBe: (file) => NEW.bytes.subarray(0, file?.bytes.length).equals(file?.bytes ?? NEW.bytes),
  },
  "sync",
  {
    run: async (volume) => volume.write(await inoOf(volume, "log"), 5000n, PATCH),
    after: { log: withBytes(log, log.bytes, PATCH) },
  },
  {
    run: (volume) => volume.rename(volume.root, name("old"), volume.root, name("moved")),
    after: { old: undefined, moved: old },
  },
  "sync",
];

const succeeds = (promise) =>
  promise.then(
    () => true,
    () => false,
  );

/** Goes on after every failure, as the users of a mount do. Gives the steps that a sync has acknowledged. */
export async function useMount(devices, check) {
  const volume = await ExofsFileSystem.open({ devices, check, accessTimes: "never" });
  const done = [];
  let acknowledged = [];
  for (const [index, step] of STEPS.entries()) {
    if (step !== "sync" && (await succeeds(step.run(volume)))) done.push(index);
    if (step === "sync" && (await succeeds(volume.sync()))) acknowledged = [...done];
  }
  const isClean = await succeeds(volume.close());
  return { isClean, acknowledged: isClean ? done : acknowledged };
}

/** What was acknowledged is there. Every other step has happened or has not, but for the bytes that it was writing. */
export function requireSteps(found, acknowledged) {
  const names = STEPS.flatMap((step) => Object.keys(step.after ?? {}));
  assert.deepEqual(
    Object.keys(found).filter((one) => !names.includes(one)),
    [],
  );
  for (const [index, { after, mayBe }] of STEPS.entries()) {
    if (!after) continue;
    const own = Object.keys(after);
    const isAs = (files) => own.every((one) => isSameFile(found[one], files[one]));
    const mayBeUnfinished =
      !acknowledged.includes(index) && (isAs(FILES_TO_CHANGE) || mayBe?.(found[own[0]]));
    assert.ok(
      isAs(after) || mayBeUnfinished,
      `wrong after ${acknowledged.includes(index) ? "a" : "no"} sync: ${own}`,
    );
  }
}
