export const min = (a: bigint, b: bigint): bigint => (a < b ? a : b);
export const max = (a: bigint, b: bigint): bigint => (a > b ? a : b);
export const roundDown = (value: bigint, step: bigint): bigint => value - (value % step);
export const roundUp = (value: bigint, step: bigint): bigint => roundDown(value + step - 1n, step);
export const ascending = (a: bigint, b: bigint): number => (a < b ? -1 : a > b ? 1 : 0);
export const hex = (value: bigint | number): string => `0x${value.toString(16)}`;

/** 0, 1, … count - 1. */
export const indexes = (count: number): number[] => Array.from({ length: count }, (_, index) => index);
