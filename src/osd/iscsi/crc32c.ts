/** Castagnoli's, with its bits reversed. */
const POLYNOMIAL = 0x82f63b78;

/** Four tables, so that the loop takes four bytes at a time. */
const TABLES = new Int32Array(4 * 256);
for (let byte = 0; byte < 256; byte++) {
  let crc = byte;
  for (let bit = 1; bit <= 32; bit++) {
    crc = (crc >>> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
    if (bit % 8 === 0) TABLES[(bit / 8 - 1) * 256 + byte] = crc;
  }
}

const entry = (table: number, byte: number) => TABLES[table * 256 + (byte & 0xff)] as number;

/** The digest of iSCSI. `before` is the digest of the bytes that these follow. */
export function crc32c(bytes: Buffer, before = 0): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let crc = ~before;
  let at = 0;
  for (; at + 4 <= bytes.length; at += 4) {
    crc ^= view.getInt32(at, true);
    crc = entry(3, crc) ^ entry(2, crc >>> 8) ^ entry(1, crc >>> 16) ^ entry(0, crc >>> 24);
  }
  for (; at < bytes.length; at++) crc = (crc >>> 8) ^ entry(0, crc ^ view.getUint8(at));
  return ~crc >>> 0;
}
