import { HelperThread } from "../../host/helper-thread.js";
import { readAhead, settleAll } from "../../util/concurrency.js";
import { indexes } from "../../util/numbers.js";
import { listBucket, type PartitionFiles, statFiles } from "./file-jobs.js";
import { BUCKETS, type FileLayout, type FileState } from "./file-layout.js";

/** Files in one bucket from which a second thread repays its start. */
const SECOND_THREAD_FROM = 60;
const STATS_AT_ONCE = 512;
const PIECES_AHEAD = 12;

function joined(lists: readonly BigUint64Array[]): BigUint64Array {
  const ids = new BigUint64Array(lists.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const list of lists) {
    ids.set(list, at);
    at += list.length;
  }
  return ids;
}

/** A partition's data files, by ascending ID. Their stats are most of a check's time, so they run ahead of it. */
export class FileCursor {
  readonly #helper = new HelperThread();
  readonly #partition: PartitionFiles;
  /** The pieces of `STATS_AT_ONCE` lengths that have been fetched, and not yet used up. */
  readonly #lengths: BigInt64Array[] = [];
  #ids: BigUint64Array = new BigUint64Array(0);
  #pieces: AsyncGenerator<BigInt64Array> | undefined;
  #fetchedCount = 0;
  #position = 0;
  #next: bigint | undefined;

  private constructor(
    private readonly layout: FileLayout,
    private readonly pid: bigint,
  ) {
    this.#partition = { folder: layout.top, prefix: `${pid.toString(16)}.` };
  }

  static async open(layout: FileLayout, pid: bigint): Promise<FileCursor> {
    const cursor = new FileCursor(layout, pid);
    try {
      await cursor.#start();
    } catch (error) {
      await cursor.close();
      throw error;
    }
    return cursor;
  }

  #listHere(folder: string): BigUint64Array {
    const oids: bigint[] = [];
    for (const ids of this.layout.files([folder])) {
      if (typeof ids !== "string" && ids.pid === this.pid) oids.push(ids.oid);
    }
    return new BigUint64Array(oids);
  }

  async #listBuckets(): Promise<BigUint64Array> {
    const list = async (bucket: string) =>
      (await this.#helper.run(listBucket, { ...this.#partition, bucket })) ?? this.#listHere(bucket);
    const first = await list(BUCKETS[0] as string);
    if (first.length >= SECOND_THREAD_FROM) this.#helper.start();
    return joined([first, ...(await settleAll(BUCKETS.slice(1).map(list)))]);
  }

  async #start(): Promise<void> {
    const hasBuckets = this.layout.naming === "buckets";
    this.#ids = (hasBuckets ? await this.#listBuckets() : this.#listHere(String(this.pid))).sort();
    this.#next = this.#ids[0];
    const stat = async (piece: number) => {
      const ids = this.#ids.slice(piece * STATS_AT_ONCE, (piece + 1) * STATS_AT_ONCE);
      return hasBuckets ? this.#helper.run(statFiles, { ...this.#partition, ids }) : new BigInt64Array(0);
    };
    this.#pieces = readAhead(indexes(Math.ceil(this.count / STATS_AT_ONCE)), stat, PIECES_AHEAD);
  }

  get count(): number {
    return this.#ids.length;
  }

  /** The next ID, if it is lower than `end`. */
  idBefore(end: bigint): bigint | undefined {
    return this.#next !== undefined && this.#next < end ? this.#next : undefined;
  }

  /** Waits for the lengths of all files up to this ID. */
  async reach(last: bigint): Promise<void> {
    while (this.#fetchedCount < this.#ids.length && (this.#ids[this.#fetchedCount] as bigint) <= last) {
      this.#lengths.push((await this.#pieces?.next())?.value);
      this.#fetchedCount += STATS_AT_ONCE;
    }
  }

  /** Gives the file's state, and moves past it. An unlisted ID is looked up, since its folder may be unreadable. */
  take(id: bigint): FileState {
    if (id !== this.#next) return this.layout.stateOf(this.pid, id);
    const length = this.#lengths[0]?.[this.#position % STATS_AT_ONCE] ?? -1n;
    this.#next = this.#ids[++this.#position];
    if (this.#position % STATS_AT_ONCE === 0) this.#lengths.shift();
    return length < 0n ? this.layout.stateOf(this.pid, id) : length;
  }

  async close(): Promise<void> {
    await this.#pieces?.return(undefined);
    this.#helper.stop();
  }
}
