import { PAGE } from "../../format/ids.js";
import type { Slice } from "../../raid/geometry.js";
import { isZero } from "../../util/bytes.js";
import { indexes, max, min, roundDown, roundUp } from "../../util/numbers.js";
import { mergeRanges, type Range } from "../../util/ranges.js";
import type { FileData } from "../data/file-data.js";
import { bufferRanges, pagesOf, type StripeBuffer, withStripes } from "../data/stripe-buffer.js";
import { type Expectation, type PageVerdict, StripePage } from "./absent-units.js";

/** A cut shows in the first rows after it, or in the file's last. Between them may lie terabytes of holes. */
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
  const shortEnds = columns.flatMap((column) => {
    const length = components.lengthOf(column);
    const isShort = length !== undefined && length < geometry.componentLength(column, size);
    return isShort && !components.isTruncated(column) ? roundDown(length, PAGE) : [];
  });
  if (shortEnds.length === 0) return [];
  const extents = await data.groupExtents(group);
  const firstAfter = (from: bigint) => {
    let left = SEARCHED;
    return extents.flatMap((extent) => {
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

/** The pages that show a cut, or rest on an assumption. */
async function* verdictsOn(data: FileData, group: number, question: Question, expectation: Expectation) {
  const last = lastPageOf(data, group) ?? -1n;
  const judge = async (stripes: StripeBuffer) => {
    const verdicts: (PageVerdict & { page: Slice })[] = [];
    const isTelling = (slice: Slice) =>
      !stripes.units(slice).every(isZero) ||
      (slice.objectOffset <= last &&
        last < slice.objectOffset + BigInt(slice.length) &&
        stripes.lostSlots(slice).length > 0);
    for (const page of stripes.slices.filter(isTelling).flatMap(pagesOf).filter(isTelling)) {
      const verdict = await new StripePage(data, stripes, page, expectation)[question]();
      if (verdict.cut || verdict.holeInDoubt !== undefined) verdicts.push({ ...verdict, page });
      if (verdict.cut) break;
    }
    return verdicts;
  };
  for (const part of bufferRanges(data.geometry, await rangesToSearch(data, group)))
    yield* await withStripes(data, group, part, judge);
}

/**
 * Marks the components of a file with parity that have been cut short, so that they count as lost from their
 * end on. Gives the first byte of which nothing can tell whether it is in a hole or cut off, if there is one.
 */
export async function findTruncations(data: FileData, expectation: Expectation): Promise<bigint | undefined> {
  const { components, geometry } = data;
  const assumed: bigint[] = [];
  const findsTruncation = async (group: number, question: Question) => {
    for await (const { cut, parityIsUseless, holeInDoubt, page } of verdictsOn(
      data,
      group,
      question,
      expectation,
    )) {
      if (holeInDoubt !== undefined) assumed.push(holeInDoubt);
      if (!cut) continue;
      const range = { start: page.objectOffset, end: page.objectOffset + PAGE };
      for (const column of cut) components.markTruncated(column);
      for (const own of parityIsUseless ? page.columns.slice(geometry.dataWidth) : [])
        components.erase(group * geometry.width + own, range);
      return true;
    }
    return false;
  };
  // Each cut changes what the other pages show.
  for (const group of geometry.parity > 0 ? indexes(geometry.groups) : [])
    for (const question of ["truncatedParity", "truncatedData"] as const)
      while (await findsTruncation(group, question));
  return assumed.length > 0 ? assumed.reduce(min) : undefined;
}
