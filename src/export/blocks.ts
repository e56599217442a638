import { borrowBuffer, returnBuffer } from "../util/buffer-pool.js";
import { readAhead } from "../util/concurrency.js";
import { min } from "../util/numbers.js";
import type { Range } from "../util/ranges.js";
import type { FileData } from "../volume/data/file-data.js";

/** Large enough to span stripes and keep every device busy, and small enough for the processor's cache. */
const BLOCK_SIZE = 4n << 20n;
const BLOCKS_AHEAD = 2;

export interface Block {
  offset: bigint;
  /** Valid until the next block is asked for. */
  bytes: Buffer;
  /** The ranges of the file that are zero here because they are lost. */
  lost: Range[];
}

function* splitIntoBlocks({ geometry }: FileData, ranges: readonly Range[]): Generator<Range> {
  const step = geometry.stepWithin(BLOCK_SIZE);
  for (const { start, end } of ranges)
    for (let at = start; at < end; at += step) yield { start: at, end: min(end, at + step) };
}

/** The bytes of these ranges, in order, in memory that does not grow with them. */
export async function* readBlocks(data: FileData, ranges: readonly Range[]): AsyncGenerator<Block> {
  const borrowed: Buffer[] = [];
  const read = async ({ start, end }: Range) => {
    const length = Number(end - start);
    const buffer = borrowBuffer(length);
    borrowed.push(buffer);
    const bytes = buffer.subarray(0, length);
    return { offset: start, bytes, lost: await data.readInto(start, bytes) };
  };
  try {
    for await (const block of readAhead(splitIntoBlocks(data, ranges), read, BLOCKS_AHEAD)) {
      yield block;
      returnBuffer(borrowed.shift() as Buffer);
    }
  } finally {
    for (const buffer of borrowed) returnBuffer(buffer);
  }
}
