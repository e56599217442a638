import { PAGE } from "../../format/ids.js";
import type { Slice } from "../../raid/geometry.js";
import { isZero } from "../../util/bytes.js";
import { indexes, max, min, roundDown, roundUp } from "../../util/numbers.js";
import { mergeRanges, type Range } from "../../util/ranges.js";
import type { FileData } from "../data/file-data.js";
import { bufferRanges, pagesOf, type StripeBuffer, withStripes } from "../data/stripe-buffer.js";
import { type Expectation, type PageVerdict, StripePage } from "./absent-units.js";

/** A truncation shows in the first rows after it, or in the file's last. Between them may lie terabytes of holes. */
const SEARCHED = 4n << 20n;

/** Where the file's last byte is, if that is in this group. It is stored even where all else is a hole. */
function lastPageOf({ geometry, size }: FileData, group: number): bigint | undefined {
  const { column, objectOffset } = geometry.locate(max(0n, size - 1n));
  return geometry.groupOf(column) === group ? roundDown(objectOffset, PAGE) : undefined;
}

/** Where parity can show that a component of this group ends too early. */
async function rangesToSearch(data: FileData, group: number): Promise<Range[]> {
  const { components, geometry, size } = data;
  const columns = indexes(geometry.width).map((own) => group * geometry.width + own);
  const endsEarly = (column: number) => {
    const length = components.lengthOf(column);
    return length !== undefined && length < geometry.componentLength(column, size);
  };
  const shortEnds = columns
    .filter((column) => endsEarly(column) && !components.isTruncated(column))
    .map((column) => roundDown(components.lengthOf(column) as bigint, PAGE));
  if (shortEnds.length === 0) return [];
  const extents = await data.groupExtents(group);
  /** The first `SEARCHED` stored bytes from this offset on. */
  const firstAfter = (from: bigint) => {
    let left = SEARCHED;
    return extents.map((extent) => {
      const start = max(extent.start, from);
      const end = min(extent.end, start + left);
      left -= max(0n, end - start);
      return { start, end };
    });
  };
  const lastRows = columns.map((column) => {
    const end = min(roundUp(components.lengthOf(column) ?? 0n, PAGE), extents.at(-1)?.end ?? 0n);
    return { start: max(shortEnds.reduce(min), end - min(SEARCHED, 2n * geometry.unit)), end };
  });
  const last = lastPageOf(data, group);
  const lastPage = last === undefined ? [] : [{ start: last, end: last + PAGE }];
  return mergeRanges([...shortEnds.flatMap(firstAfter), ...lastRows, ...lastPage]);
}

type Question = "truncatedParity" | "truncatedData";

/** The verdicts on the pages that show a truncation, or leave a hole in doubt. */
async function* verdictsOn(data: FileData, group: number, question: Question, expectation: Expectation) {
  const lastPage = lastPageOf(data, group) ?? -1n;
  const holdsLastPage = ({ objectOffset, length }: Slice) =>
    objectOffset <= lastPage && lastPage < objectOffset + BigInt(length);
  const judge = async (stripes: StripeBuffer) => {
    const verdicts: (PageVerdict & { page: Slice })[] = [];
    // Zeros show nothing, except at the file's end when a unit is lost.
    const isTelling = (slice: Slice) =>
      !stripes.units(slice).every(isZero) || (holdsLastPage(slice) && stripes.lostSlots(slice).length > 0);
    for (const page of stripes.slices.filter(isTelling).flatMap(pagesOf).filter(isTelling)) {
      const verdict = await new StripePage(data, stripes, page, expectation)[question]();
      if (verdict.truncated || verdict.holeInDoubt !== undefined) verdicts.push({ ...verdict, page });
      if (verdict.truncated) break;
    }
    return verdicts;
  };
  for (const part of bufferRanges(data.geometry, await rangesToSearch(data, group)))
    yield* await withStripes(data, group, part, judge);
}

/**
 * Marks the truncated components of a file with parity, so that they count as lost from their end on. Gives the
 * first byte of which nothing can tell whether it is in a hole or lost to a truncation, if there is one.
 */
export async function findTruncations(data: FileData, expectation: Expectation): Promise<bigint | undefined> {
  const { components, geometry } = data;
  if (geometry.parity === 0) return undefined;
  const holesInDoubt: bigint[] = [];
  /** False if there is none left to mark. */
  const markNextTruncation = async (group: number, question: Question) => {
    for await (const verdict of verdictsOn(data, group, question, expectation)) {
      const { truncated, parityIsUseless, holeInDoubt, page } = verdict;
      if (holeInDoubt !== undefined) holesInDoubt.push(holeInDoubt);
      if (!truncated) continue;
      for (const column of truncated) components.markTruncated(column);
      if (parityIsUseless) {
        const range = { start: page.objectOffset, end: page.objectOffset + PAGE };
        for (const columnInGroup of page.columns.slice(geometry.dataWidth))
          components.erase(group * geometry.width + columnInGroup, range);
      }
      return true;
    }
    return false;
  };
  for (const group of indexes(geometry.groups)) {
    for (const question of ["truncatedParity", "truncatedData"] as const) {
      while (await markNextTruncation(group, question)) {
        // Each truncation changes what the other pages show, so the search starts again.
      }
    }
  }
  return holesInDoubt.length > 0 ? holesInDoubt.reduce(min) : undefined;
}
