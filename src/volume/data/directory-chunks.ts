import { CHUNK_SIZE } from "../../format/directory.js";
import { PAGE } from "../../format/ids.js";
import { roundDown } from "../../util/numbers.js";
import type { FileData } from "./file-data.js";

const READ_SIZE = 1 << 20;

export interface Chunk {
  offset: bigint;
  /** Undefined if it is lost. */
  bytes: Buffer | undefined;
}

/** A directory's chunks, without those that lie in holes. */
export async function* readChunks(data: FileData): AsyncGenerator<Chunk[]> {
  for (const extent of await data.extents()) {
    for (let start = roundDown(extent.start, PAGE); start < extent.end; start += BigInt(READ_SIZE)) {
      const bytes = Buffer.allocUnsafe(Math.min(READ_SIZE, Number(extent.end - start)));
      const lost = await data.readInto(start, bytes);
      yield Array.from({ length: bytes.length / CHUNK_SIZE }, (_, index) => {
        const offset = start + BigInt(index * CHUNK_SIZE);
        const isLost = lost.some((range) => range.start <= offset && offset < range.end);
        return {
          offset,
          bytes: isLost ? undefined : bytes.subarray(index * CHUNK_SIZE, (index + 1) * CHUNK_SIZE),
        };
      });
    }
  }
}
