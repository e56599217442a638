import { PAGE } from "../../format/ids.js";
import { isZero } from "../../util/bytes.js";
import { max, min, roundDown } from "../../util/numbers.js";
import type { Range } from "../../util/ranges.js";
import type { FileData } from "../data/file-data.js";

/** This many zeros at the edge of a page are taken for the start or the end of a hole, rather than for chance. */
const EDGE_BYTES = 32;

/**
 * What lies next to bytes that no component has:
 * - "hole": a page of zeros, or a stripe's worth of absent units.
 * - "zeros": a page that has data, but zeros at the near edge.
 * - "data": anything else, also what cannot be read.
 * - "end": the start or the end of the file.
 */
export type Border = "hole" | "zeros" | "data" | "end";

export interface Borders {
  before: Border;
  after: Border;
}

/** Walks from the file offset `from`, forward or backward, to the first stored page. */
async function borderFrom(data: FileData, from: bigint, step: 1n | -1n): Promise<Border> {
  const { components, geometry, size } = data;
  const { unit } = geometry;
  let at = from;
  let absentUnits = 0;
  for (let units = 0; units <= 2 * geometry.width && at >= 0n && at < size; units++) {
    const { column, objectOffset } = geometry.locate(at);
    const unitStart = roundDown(at, unit);
    const length = components.lengthOf(column) ?? 0n;
    if (objectOffset < length) {
      const pageStart = roundDown(objectOffset, PAGE);
      const page = Buffer.alloc(Number(min(PAGE, length - pageStart)));
      if ((await components.readColumn(column, pageStart, [page])) === undefined) return "data";
      const edge = step > 0n ? page.subarray(0, EDGE_BYTES) : page.subarray(-EDGE_BYTES);
      if (isZero(page)) return "hole";
      return isZero(edge) ? "zeros" : "data";
    }
    if (components.erasuresOf(column).length === 0) absentUnits++;
    if (absentUnits >= geometry.dataWidth) return "hole";
    const storedOfUnit = max(0n, length - roundDown(objectOffset, unit));
    at = step > 0n ? unitStart + unit : unitStart + storedOfUnit - 1n;
  }
  return at < 0n || at >= size ? "end" : "data";
}

/** The nearest stored bytes on each side of a range of the file, past whatever else is absent there. */
export async function bordersOf(data: FileData, { start, end }: Range): Promise<Borders> {
  const before = await borderFrom(data, start - 1n, -1n);
  const after = await borderFrom(data, end, 1n);
  return { before, after };
}
