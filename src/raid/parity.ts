import { inverse, powerOfTwo, scale } from "./galois.js";
import { runKernel } from "./simd.js";

// All units of a call have the same length, and start and end on a multiple of four bytes.
const words = (bytes: Uint8Array) => new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);

function xor(target: Uint8Array, first: Uint8Array, second: Uint8Array): void {
  if (runKernel("xor", target, first, second)) return;
  const to = words(target);
  const a = words(first);
  const b = words(second);
  for (let at = 0; at < to.length; at++) to[at] = (a[at] as number) ^ (b[at] as number);
}

const xorInto = (target: Uint8Array, source: Uint8Array) => xor(target, target, source);

/** One step of Horner's rule on four bytes at a time: q = 2q + data, and p = p + data. */
function accumulate(pBytes: Uint8Array, qBytes: Uint8Array, dataBytes: Uint8Array): void {
  if (runKernel("accumulate", pBytes, qBytes, dataBytes)) return;
  const p = words(pBytes);
  const q = words(qBytes);
  const data = words(dataBytes);
  for (let at = 0; at < data.length; at++) {
    const word = data[at] as number;
    const sum = q[at] as number;
    p[at] = (p[at] as number) ^ word;
    q[at] = ((sum << 1) & 0xfefefefe) ^ Math.imul((sum >>> 7) & 0x01010101, 0x1d) ^ word;
  }
}

/** Fills `parity`, which is [P] or [P, Q], from the data units in slot order. */
export function computeParity(data: readonly Uint8Array[], parity: readonly Uint8Array[]): void {
  const [p, q] = parity;
  if (!p) return;
  const [last, ...others] = data.toReversed() as [Uint8Array, ...Uint8Array[]];
  if (q || others.length === 0) p.set(last);
  q?.set(last);
  for (const [index, unit] of others.entries()) {
    if (q) accumulate(p, q, unit);
    else xor(p, index === 0 ? last : p, unit);
  }
}

/** Rebuilds the data unit in slot `x` from Q alone, or those in `x` and `y` from P and Q. */
function recoverWithQ(
  data: Uint8Array[],
  p: Uint8Array,
  q: Uint8Array,
  x: number,
  y: number | undefined,
): void {
  const first = data[x] as Uint8Array;
  const second = y === undefined ? undefined : data[y];
  first.fill(0);
  second?.fill(0);
  // Taking the surviving data out of P and Q leaves the share of the lost units X and Y.
  const pRest = new Uint8Array(p.length);
  const qRest = new Uint8Array(p.length);
  computeParity(data, [pRest, qRest]);
  xorInto(qRest, q);
  xorInto(pRest, p);
  if (second && y !== undefined) {
    // Now pRest = X + Y and qRest = 2^x X + 2^y Y. Adding 2^y pRest leaves (2^x + 2^y) X.
    second.set(pRest);
    scale(pRest, powerOfTwo(y));
    xorInto(qRest, pRest);
  }
  scale(qRest, inverse(powerOfTwo(x) ^ (y === undefined ? 0 : powerOfTwo(y))));
  first.set(qRest);
  if (second) xorInto(second, first);
}

/**
 * Fills in the `lost` slots of a stripe, whose units are the data and then `parityCount` of parity. False,
 * with nothing filled, if too many are lost.
 */
export function recover(units: readonly Uint8Array[], parityCount: number, lost: readonly number[]): boolean {
  if (lost.length > parityCount) return false;
  const dataWidth = units.length - parityCount;
  const data = units.slice(0, dataWidth);
  const [p, q] = units.slice(dataWidth) as [Uint8Array, Uint8Array];
  const [x, y] = lost.filter((slot) => slot < dataWidth);
  // Slots 255 apart have the same factor, so Q cannot tell them apart.
  if (x !== undefined && y !== undefined && powerOfTwo(x) === powerOfTwo(y)) return false;
  if (x !== undefined) {
    const canUseP = y === undefined && !lost.includes(dataWidth);
    if (canUseP) {
      const missing = data[x] as Uint8Array;
      computeParity([p, ...data.filter((unit) => unit !== missing)], [missing]);
    } else {
      recoverWithQ(data, p, q, x, y);
    }
  }
  if (lost.some((slot) => slot >= dataWidth)) {
    // Parity that is not lost is computed into scratch space, and stays as it is.
    const target = (unit: Uint8Array, index: number) =>
      lost.includes(dataWidth + index) ? unit : new Uint8Array(p.length);
    computeParity(data, units.slice(dataWidth).map(target));
  }
  return true;
}
