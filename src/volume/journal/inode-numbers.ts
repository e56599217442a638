import { MAX_INO } from "../../format/ids.js";
import { MAX_RESERVED } from "../../format/journal.js";
import { forEachConcurrently } from "../../util/concurrency.js";
import { indexes, max, min } from "../../util/numbers.js";
import type { Assembly } from "../members/assemble.js";
import { readCounters } from "../members/counters.js";
import { lookupObject } from "../members/objects.js";
import { FileSystemError } from "../tree/file-system-error.js";

/** Each batch costs a commit, and after a crash a look-up of each of its numbers. */
const FIRST_BATCH = 16n;
const GROWTH = 32n;

/** Inode numbers, set aside in batches. */
export class InodeNumbers {
  /** The numbers from `next` up to `limit` are free. The counters on disk have `limit` as their next number. */
  next: bigint;
  limit: bigint;
  #batch = FIRST_BATCH;

  constructor(
    private readonly assembly: Assembly,
    /** The counters are known to be right. */
    private readonly isChecked: boolean,
  ) {
    const all = [...readCounters(assembly), ...assembly.members.flatMap((probe) => probe?.fscb ?? [])];
    this.next = this.limit = all.map(({ nextId }) => nextId).reduce(max);
  }

  /** The end of a further batch. None of its numbers may be in use, since a recovery removes them all. */
  async nextLimit(): Promise<bigint> {
    const limit = this.limit + this.#batch;
    if (limit > MAX_INO / 2n) throw new FileSystemError("ENOSPC", "no inode number is left");
    if (!this.isChecked) {
      await forEachConcurrently(indexes(Number(this.#batch)), async (index) => {
        if (await lookupObject(this.assembly.volume, this.limit + BigInt(index)))
          throw new FileSystemError("EIO", "the next inode number is too low", { isDamage: true });
      });
    }
    this.#batch = min(this.#batch * GROWTH, MAX_RESERVED);
    return limit;
  }
}
