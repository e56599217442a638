import { borrowBuffer, returnBuffer } from "../util/buffer-pool.js";
import { readAhead } from "../util/concurrency.js";
import { min, roundDown } from "../util/numbers.js";
import type { Range } from "../util/ranges.js";
import type { FileData } from "../volume/file-data.js";

/** Large enough to span stripes and keep every device busy, and small enough for the processor's cache. */
const BLOCK_SIZE = 1n << 20n;
const BLOCKS_AHEAD = 3;

export interface Block {
  offset: bigint;
  /** Valid until the next block is asked for. */
  bytes: Buffer;
  /** The ranges of the file that are zero here because they are lost. */
  lost: Range[];
}

function* cut({ geometry: { stripeLength } }: FileData, ranges: readonly Range[]): Generator<Range> {
  const step = stripeLength <= BLOCK_SIZE ? roundDown(BLOCK_SIZE, stripeLength) : BLOCK_SIZE;
  for (const { start, end } of ranges)
    for (let at = start; at < end; at += step) yield { start: at, end: min(end, at + step) };
}

/** The bytes of these ranges, in order, in memory that does not grow with them. */
export async function* readBlocks(data: FileData, ranges: readonly Range[]): AsyncGenerator<Block> {
  const read = async ({ start, end }: Range) => {
    const buffer = borrowBuffer(Number(end - start));
    const bytes = buffer.subarray(0, Number(end - start));
    return { buffer, offset: start, bytes, lost: await data.readInto(start, bytes) };
  };
  for await (const block of readAhead(cut(data, ranges), read, BLOCKS_AHEAD)) {
    yield block;
    returnBuffer(block.buffer);
  }
}
