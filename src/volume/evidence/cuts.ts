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

/** Where parity can show that a component of this group ends too early. */
async function rangesToSearch(data: FileData, group: number): Promise<Range[]> {
  const { components, geometry, size } = data;
  const columns = indexes(geometry.width).map((own) => group * geometry.width + own);
  const shortEnds = columns.flatMap((column) => {
    const length = components.lengthOf(column);
    const isShort = length !== undefined && length < geometry.componentLength(column, size);
    return isShort && !components.isCut(column) ? roundDown(length, PAGE) : [];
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
  return mergeRanges([...shortEnds.flatMap(firstAfter), ...lastRows]);
}

type Question = "cutParity" | "cutData";

/** The pages that show a cut, or rest on an assumption. */
async function* verdictsOn(data: FileData, group: number, question: Question, expectation: Expectation) {
  const judge = async (stripes: StripeBuffer) => {
    const verdicts: (PageVerdict & { page: Slice })[] = [];
    for (const page of stripes.slices.filter((one) => !stripes.units(one).every(isZero)).flatMap(pagesOf)) {
      const verdict = await new StripePage(data, stripes, page, expectation)[question]();
      if (verdict.cut || verdict.assumedHole !== undefined) verdicts.push({ ...verdict, page });
      if (verdict.cut) break;
    }
    return verdicts;
  };
  for (const part of bufferRanges(data.geometry, await rangesToSearch(data, group)))
    yield* await withStripes(data, group, part, judge);
}

/**
 * Marks the components of a file with parity that have been cut short, so that they count as lost from their
 * end on. Gives the first byte that is taken for a hole with nothing left to confirm that, if there is one.
 */
export async function findCuts(data: FileData, expectation: Expectation): Promise<bigint | undefined> {
  const { components, geometry } = data;
  const assumed: bigint[] = [];
  const findsCut = async (group: number, question: Question) => {
    for await (const { cut, parityIsUseless, assumedHole, page } of verdictsOn(
      data,
      group,
      question,
      expectation,
    )) {
      if (assumedHole !== undefined) assumed.push(assumedHole);
      if (!cut) continue;
      const range = { start: page.objectOffset, end: page.objectOffset + PAGE };
      for (const column of cut) components.markCut(column);
      for (const own of parityIsUseless ? page.columns.slice(geometry.dataWidth) : [])
        components.erase(group * geometry.width + own, range);
      return true;
    }
    return false;
  };
  // Each cut changes what the other pages show.
  for (const group of geometry.parity > 0 ? indexes(geometry.groups) : [])
    for (const question of ["cutParity", "cutData"] as const) while (await findsCut(group, question));
  return assumed.length > 0 ? assumed.reduce(min) : undefined;
}
