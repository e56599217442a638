import { createCipheriv } from "node:crypto";

/** Random choices that depend on the seed alone. */
export function dice(seed) {
  const key = Buffer.alloc(16);
  key.writeUInt32LE(seed >>> 0);
  const stream = createCipheriv("aes-128-ctr", key, Buffer.alloc(16));
  const bytes = (length) => stream.update(Buffer.alloc(length));
  const below = (limit) => bytes(4).readUInt32LE() % limit;
  return {
    bytes,
    below,
    pick: (items) => items[below(items.length)],
    chance: (percent) => below(100) < percent,
  };
}
