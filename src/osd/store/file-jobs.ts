// The work that a store shares with the helper thread. Each job handles only the usual case. It marks whatever
// failed in its result, and the caller does that again by the path that reports errors.
import { closeSync, lstatSync, openSync, readdirSync, writeSync } from "node:fs";
import type { FileJob } from "../../host/file-job.js";

export interface PartitionFiles {
  folder: string;
  /** What its files' names start with. */
  prefix: string;
}

/** Undefined if the folder cannot be listed. */
export const listBucket: FileJob<PartitionFiles & { bucket: string }, BigUint64Array | undefined> = {
  name: "listBucket",
  run({ folder, prefix, bucket }) {
    let names: string[];
    try {
      names = readdirSync(`${folder}/${bucket}`);
    } catch {
      return undefined;
    }
    if (names.length === 0) return new BigUint64Array(0);
    const pattern = new RegExp(`^${prefix.replace(".", "\\.")}[1-9a-f][0-9a-f]{0,13}${bucket}$`);
    const ids = new BigUint64Array(names.length);
    let count = 0;
    for (const name of names) if (pattern.test(name)) ids[count++] = BigInt(`0x${name.slice(prefix.length)}`);
    return ids.subarray(0, count);
  },
};

/** The length of each file, or -1 where it is not a plain file or cannot be looked up. */
export const statFiles: FileJob<PartitionFiles & { ids: BigUint64Array }, BigInt64Array> = {
  name: "statFiles",
  run({ folder, prefix, ids }) {
    const lengths = new BigInt64Array(ids.length).fill(-1n);
    for (let index = 0; index < ids.length; index++) {
      const id = (ids[index] as bigint).toString(16);
      try {
        const stats = lstatSync(`${folder}/${id.slice(-2)}/${prefix}${id}`);
        if (stats.isFile()) lengths[index] = BigInt(stats.size);
      } catch {
        // The length stays -1.
      }
    }
    return lengths;
  },
};

interface Touches {
  paths: string[];
  flags: number;
  /** How much of `bytes` each file gets. */
  lengths?: number[];
  bytes?: Uint8Array;
}

/** Opens each file, writes its bytes, and says whether that went well. */
export const touchFiles: FileJob<Touches, boolean[]> = {
  name: "touchFiles",
  run({ paths, flags, lengths, bytes }) {
    let end = 0;
    return paths.map((path, index) => {
      const length = lengths?.[index] ?? 0;
      end += length;
      try {
        const fd = openSync(path, flags, 0o666);
        try {
          return !bytes || writeSync(fd, bytes, end - length, length, 0) === length;
        } finally {
          closeSync(fd);
        }
      } catch {
        return false;
      }
    });
  },
};
