export const min = (a: bigint, b: bigint): bigint => (a < b ? a : b);
export const max = (a: bigint, b: bigint): bigint => (a > b ? a : b);
export const roundDown = (value: bigint, step: bigint): bigint => value - (value % step);
export const roundUp = (value: bigint, step: bigint): bigint => roundDown(value + step - 1n, step);

export function ascending(a: bigint, b: bigint): number {
  if (a < b) return -1;
  return a > b ? 1 : 0;
}

export const hex = (value: bigint | number): string => `0x${value.toString(16)}`;

/** 0, 1, … count - 1. */
export const indexes = (count: number): number[] => Array.from({ length: count }, (_, index) => index);
