import { readAhead, settleAll } from "../../util/concurrency.js";
import { type FileWork, HelperThread } from "../../util/helper-thread.js";
import { indexes } from "../../util/numbers.js";
import { BUCKETS } from "./folder.js";

/** Files in one bucket from which a second thread repays its start. */
const SECOND_THREAD_FROM = 60;
const STATS_AT_ONCE = 512;
const PIECES_AHEAD = 12;

interface Partition {
  folder: string;
  /** What its files' names start with. */
  prefix: string;
}

const listBucket: FileWork<Partition & { bucket: string }, BigUint64Array> = (
  files,
  { folder, prefix, bucket },
) => {
  let names: string[] = [];
  try {
    names = files.readdirSync(`${folder}/${bucket}`);
  } catch (error) {
    // Copies and archives often drop empty folders.
    if ((error as NodeJS.ErrnoException).code !== "ENOENT") throw error;
  }
  if (names.length === 0) return new BigUint64Array(0);
  const pattern = new RegExp(`^${prefix.replace(".", "\\.")}[1-9a-f][0-9a-f]{0,13}${bucket}$`);
  return new BigUint64Array(
    names.filter((name) => pattern.test(name)).map((name) => BigInt(`0x${name.slice(prefix.length)}`)),
  );
};

/** A length of -1 marks what is not a plain file. */
const statFiles: FileWork<Partition & { ids: BigUint64Array }, Float64Array> = (
  files,
  { folder, prefix, ids },
) => {
  const lengths = new Float64Array(ids.length);
  for (let index = 0; index < ids.length; index++) {
    const id = (ids[index] as bigint).toString(16);
    const stats = files.lstatSync(`${folder}/${id.slice(-2)}/${prefix}${id}`);
    lengths[index] = stats.isFile() ? stats.size : -1;
  }
  return lengths;
};

/** A partition's data files, by ascending ID. Their stats are most of a check's time, so they run ahead of it. */
export class FileCursor {
  readonly #pieces: AsyncGenerator<Float64Array>;
  readonly #lengths: Float64Array[] = [];
  #known = 0;
  #position = 0;

  private constructor(
    private readonly helper: HelperThread,
    partition: Partition,
    private readonly ids: BigUint64Array,
  ) {
    const stat = (piece: number) =>
      helper.run(statFiles, {
        ...partition,
        ids: ids.slice(piece * STATS_AT_ONCE, (piece + 1) * STATS_AT_ONCE),
      });
    this.#pieces = readAhead(indexes(Math.ceil(ids.length / STATS_AT_ONCE)), stat, PIECES_AHEAD);
  }

  static async open(root: string, pid: bigint): Promise<FileCursor> {
    const [helper, partition] = [
      new HelperThread(),
      { folder: `${root}/dfiles`, prefix: `${pid.toString(16)}.` },
    ];
    const list = (bucket: string) => helper.run(listBucket, { ...partition, bucket });
    try {
      const first = await list(BUCKETS[0] as string);
      if (first.length >= SECOND_THREAD_FROM) helper.start();
      const buckets = [first, ...(await settleAll(BUCKETS.slice(1).map(list)))];
      const ids = new BigUint64Array(buckets.reduce((sum, { length }) => sum + length, 0));
      let at = 0;
      for (const bucket of buckets) {
        ids.set(bucket, at);
        at += bucket.length;
      }
      return new FileCursor(helper, partition, ids.sort());
    } catch (error) {
      helper.stop();
      throw error;
    }
  }

  get count(): number {
    return this.ids.length;
  }

  get id(): bigint | undefined {
    return this.ids[this.#position];
  }

  /** Waits for the lengths of all files up to this ID. */
  async reach(last: bigint): Promise<void> {
    while (this.#known < this.ids.length && (this.ids[this.#known] as bigint) <= last) {
      this.#lengths.push((await this.#pieces.next()).value);
      this.#known += STATS_AT_ONCE;
    }
  }

  /** Moves on, and gives the length of the file that was next. */
  take(): bigint {
    const length = this.#lengths[0]?.[this.#position++ % STATS_AT_ONCE] as number;
    if (this.#position % STATS_AT_ONCE === 0) this.#lengths.shift();
    return BigInt(length);
  }

  async close(): Promise<void> {
    await this.#pieces.return(undefined);
    this.helper.stop();
  }
}
