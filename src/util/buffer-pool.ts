/** A new large buffer costs a page fault for every 4 KiB, which is more than reading it takes. */
const MIN_POOLED_SIZE = 64 << 10;
/** Only the pages that have been used count towards the process's memory. */
const POOL_BYTES = 64 << 20;
const WASM_PAGE = 64 << 10;

const PAGE = 4096;

let memory: WebAssembly.Memory | undefined;
let bytes: ArrayBuffer | undefined;
/** The gaps between the borrowed buffers: sorted, and never adjacent. */
const free = [{ start: 0, end: POOL_BYTES }];

/** The pool is WebAssembly memory where that is available, so that parity can be computed in place. */
export const poolMemory = (): WebAssembly.Memory | undefined => memory;

function allocate(): ArrayBuffer {
  try {
    memory = new WebAssembly.Memory({ initial: POOL_BYTES / WASM_PAGE, maximum: POOL_BYTES / WASM_PAGE });
    return memory.buffer;
  } catch {
    return new ArrayBuffer(POOL_BYTES);
  }
}

/** At least `length` bytes, with any content. */
export function borrowBuffer(length: number): Buffer {
  const size = Math.ceil(length / PAGE) * PAGE;
  const gap = length < MIN_POOLED_SIZE ? undefined : free.find(({ start, end }) => end - start >= size);
  if (!gap) return Buffer.allocUnsafe(length);
  bytes ??= allocate();
  gap.start += size;
  if (gap.start === gap.end) free.splice(free.indexOf(gap), 1);
  return Buffer.from(bytes, gap.start - size, size);
}

/** Once for each borrowed buffer, when nothing uses it any more. */
export function returnBuffer(borrowed: Buffer): void {
  const { buffer, byteOffset: start, length } = borrowed;
  if (buffer !== bytes) return;
  const index = free.findLastIndex((gap) => gap.start < start) + 1;
  const before = free[index - 1];
  const after = free[index];
  const joinsBefore = before?.end === start;
  const joinsAfter = after?.start === start + length;
  const joined = {
    start: before && joinsBefore ? before.start : start,
    end: after && joinsAfter ? after.end : start + length,
  };
  const firstReplaced = joinsBefore ? index - 1 : index;
  const afterReplaced = joinsAfter ? index + 1 : index;
  free.splice(firstReplaced, afterReplaced - firstReplaced, joined);
}

/** Lends `use` a buffer of exactly `length` bytes, with any content. */
export async function withBuffer<T>(length: number, use: (bytes: Buffer) => Promise<T>): Promise<T> {
  const borrowed = borrowBuffer(length);
  try {
    return await use(borrowed.length > length ? borrowed.subarray(0, length) : borrowed);
  } finally {
    returnBuffer(borrowed);
  }
}
