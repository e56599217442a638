/** A new large buffer costs a page fault for every 4 KiB, which is more than reading it takes. */
const POOLED_FROM = 64 << 10;
const KEPT_BYTES = 16 << 20;

const free: Buffer[] = [];
let freeBytes = 0;

/** At least `length` bytes, with any content. */
export function borrowBuffer(length: number): Buffer {
  const index = length < POOLED_FROM ? -1 : free.findLastIndex((buffer) => buffer.length >= length);
  const [found] = index < 0 ? [] : free.splice(index, 1);
  freeBytes -= found?.length ?? 0;
  return found ?? Buffer.allocUnsafe(length);
}

export function returnBuffer(buffer: Buffer): void {
  if (buffer.length < POOLED_FROM) return;
  free.push(buffer);
  freeBytes += buffer.length;
  while (freeBytes > KEPT_BYTES) freeBytes -= free.shift()?.length ?? freeBytes;
}
