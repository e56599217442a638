import { ascending, max } from "./numbers.js";

/** Bytes from `start` up to, and without, `end`. */
export interface Range {
  start: bigint;
  end: bigint;
}

/** The same bytes as sorted ranges that do not touch. */
export function mergeRanges(ranges: readonly Range[]): Range[] {
  const merged: Range[] = [];
  for (const { start, end } of ranges.toSorted((a, b) => ascending(a.start, b.start))) {
    if (start >= end) continue;
    const last = merged.at(-1);
    if (last && start <= last.end) last.end = max(last.end, end);
    else merged.push({ start, end });
  }
  return merged;
}
