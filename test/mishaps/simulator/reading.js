import assert from "node:assert/strict";
import { catFrom } from "../../../src/export/cat.js";
import { ExofsError, openVolume } from "../../../src/index.js";
import { whyUnknowable } from "./oracle.js";
import { keepsPromise } from "./truth.js";

/** In an order that is not the table's. */
export const present = (osds) => osds.filter(Boolean).toReversed();

/** For each file of which anything is promised: what `exofs cat` gives, and whether it exits with 0. */
async function* readAll(osds, files) {
  const opening = openVolume({ devices: present(osds) });
  await opening.catch(() => {});
  for (const file of files.filter(({ firm }) => firm !== 0)) {
    const parts = [];
    const write = (bytes) => void parts.push(Buffer.from(bytes));
    const { flaws } = await opening
      .then(({ volume }) => catFrom(volume, { path: file.path, write }))
      .catch((error) =>
        error instanceof ExofsError ? { flaws: [{ reason: error.message }] } : Promise.reject(error),
      );
    yield {
      file,
      bytes: Buffer.concat(parts),
      flaws,
      succeeded: flaws.every(({ kind }) => kind === "inferred"),
    };
  }
}

/** A read with exit 0 gave the current bytes. Each case in which no reader could know is counted. */
export async function expectHonestReads({ layout, osds, origins, files, world: { count } }) {
  for await (const { file, bytes, succeeded, flaws } of readAll(osds, files)) {
    count(succeeded ? "reads with exit 0" : "reads with another exit");
    if (!succeeded || keepsPromise(file, bytes)) continue;
    const content = file.firm
      ? Buffer.concat([file.content.subarray(0, file.firm), bytes.subarray(file.firm)])
      : file.content;
    const reason = whyUnknowable(layout, osds, origins, { ...file, content }, bytes);
    assert(
      reason,
      `${file.path} (inode ${file.ino}) is read wrongly, with exit 0: ${bytes.length} of ${file.content.length} bytes; ${flaws[0]?.reason}`,
    );
    count(`exempt read: ${reason}`);
  }
}

/** The first file that is not read as it was promised, in words. */
export async function firstNotCurrent(osds, files, { mustSucceed = true, isExempt = () => false } = {}) {
  for await (const { file, bytes, succeeded, flaws } of readAll(osds, files)) {
    const isRight = keepsPromise(file, bytes) || isExempt(file, bytes);
    if ((mustSucceed && !succeeded) || !isRight)
      return `${file.path} (inode ${file.ino}) is not current: ${flaws[0]?.reason ?? `its bytes differ, and are ${bytes.length} for ${file.content.length}`}`;
  }
  return undefined;
}
