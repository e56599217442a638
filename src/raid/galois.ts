/** GF(256) with the polynomial 0x11D, whose generator is 2. */
const POWERS = new Uint8Array(255);
const LOGARITHMS = new Uint8Array(256);
for (let exponent = 0, value = 1; exponent < 255; exponent++) {
  POWERS[exponent] = value;
  LOGARITHMS[value] = exponent;
  value = (value << 1) ^ (value & 0x80 ? 0x11d : 0);
}

export const powerOfTwo = (exponent: number): number => POWERS[exponent % 255] as number;

export function multiply(a: number, b: number): number {
  return a === 0 || b === 0 ? 0 : powerOfTwo((LOGARITHMS[a] as number) + (LOGARITHMS[b] as number));
}

export const inverse = (value: number): number => powerOfTwo(255 - (LOGARITHMS[value] as number));

const productTables: Uint8Array[] = [];

/** Multiplies every byte, in place. */
export function scale(bytes: Uint8Array, factor: number): void {
  productTables[factor] ??= Uint8Array.from({ length: 256 }, (_, value) => multiply(value, factor));
  const products = productTables[factor];
  for (let at = 0; at < bytes.length; at++) bytes[at] = products[bytes[at] as number] as number;
}
