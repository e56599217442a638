import * as fs from "node:fs";
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { BUCKETS } from "./folder.js";

/** The data files of one bucket, by ascending ID. A length of -1 marks what is not a plain file. */
export interface Bucket {
  ids: BigUint64Array;
  lengths: BigInt64Array;
}

/** Files in one bucket from which a second thread repays its start. */
const SECOND_THREAD_FROM = 100;

/** Also runs in a worker, from its source text, so it may use nothing but its parameters. */
function listBucket(files: typeof fs, root: string, prefix: string, bucket: string): Bucket {
  const folder = `${root}/dfiles/${bucket}`;
  const pattern = new RegExp(`^${prefix}[1-9a-f][0-9a-f]{0,13}${bucket}$`);
  const names = (files.existsSync(folder) ? files.readdirSync(folder) : []).filter((name) =>
    pattern.test(name),
  );
  names.sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
  const ids = new BigUint64Array(names.length);
  const lengths = new BigInt64Array(names.length);
  names.forEach((name, index) => {
    const stats = files.lstatSync(`${folder}/${name}`);
    ids[index] = BigInt(`0x${name.slice(prefix.length)}`);
    lengths[index] = stats.isFile() ? BigInt(stats.size) : -1n;
  });
  return { ids, lengths };
}

const WORKER_SOURCE = `
  const { parentPort, workerData: { root, prefix, buckets, next } } = process.getBuiltinModule("worker_threads");
  for (let index; (index = Atomics.add(next, 0, 1)) < buckets.length; ) {
    parentPort.postMessage([index, (${listBucket})(process.getBuiltinModule("fs"), root, prefix, buckets[index])]);
  }`;

/** All 256 buckets. The stat of each file is most of a check's time, so two threads share the buckets. */
export async function listDataFiles(root: string, pid: bigint): Promise<Bucket[]> {
  const prefix = `${pid.toString(16)}.`;
  const list = (index: number) => listBucket(fs, root, prefix, BUCKETS[index] as string);
  const found = [list(0)];
  const next = new Int32Array(new SharedArrayBuffer(4)).fill(1);
  let helperEnded: Promise<unknown> | undefined;
  if ((found[0] as Bucket).ids.length >= SECOND_THREAD_FROM && availableParallelism() > 1) {
    const helper = new Worker(WORKER_SOURCE, {
      eval: true,
      workerData: { root, prefix, buckets: BUCKETS, next },
      resourceLimits: { maxYoungGenerationSizeMb: 8 },
    });
    helper.on("message", ([index, bucket]: [number, Bucket]) => {
      found[index] = bucket;
    });
    // Whatever the helper fails at is done again below, where the error can be thrown.
    helper.on("error", () => {});
    helperEnded = new Promise((resolve) => helper.on("exit", resolve));
  }
  for (let index = Atomics.add(next, 0, 1); index < BUCKETS.length; index = Atomics.add(next, 0, 1)) {
    found[index] = list(index);
  }
  await helperEnded;
  return BUCKETS.map((_, index) => found[index] ?? list(index));
}

/** The files of all buckets, handed out by ascending ID. */
export class FileCursor {
  readonly count: number;
  readonly #ids: BigUint64Array;
  readonly #taken = new Uint32Array(BUCKETS.length);
  #position = 0;

  constructor(private readonly buckets: readonly Bucket[]) {
    this.count = buckets.reduce((sum, { ids }) => sum + ids.length, 0);
    this.#ids = new BigUint64Array(this.count);
    let at = 0;
    for (const { ids } of buckets) {
      this.#ids.set(ids, at);
      at += ids.length;
    }
    this.#ids.sort();
  }

  get id(): bigint | undefined {
    return this.#ids[this.#position];
  }

  /** Moves on, and gives the length of the file that was next. */
  take(): bigint {
    const bucket = Number((this.#ids[this.#position++] as bigint) & 0xffn);
    return this.buckets[bucket]?.lengths[(this.#taken[bucket] as number)++] as bigint;
  }
}
