import type { Dialect } from "./dialect.js";
import { protocolError } from "./link.js";

const HEADER = 24;

export interface IdPage {
  ids: BigUint64Array;
  /** Where the next page starts, or 0 after the last. */
  continuation: bigint;
}

/** The answer to LIST. A truncated list must not pass for the whole, or objects would seem to be gone. */
export function decodeIdPage(dialect: Dialect, address: string, bytes: Buffer): IdPage {
  const format = (bytes[HEADER - 1] ?? 0) >> 2;
  if (bytes.length < HEADER || !dialect.plainIdFormats.includes(format))
    throw protocolError(address, "LIST gave no list of IDs");
  // The length field leaves out its own 8 bytes, and counts the IDs of later pages too.
  const remaining = (Number(bytes.readBigUInt64BE(0)) + 8 - HEADER) / 8;
  const continuation = bytes.readBigUInt64BE(8);
  const count = Math.min(remaining, (bytes.length - HEADER) >> 3);
  const isMalformed = !Number.isInteger(remaining) || count < 0;
  const isLastPage = continuation === 0n;
  const lacksIds = isLastPage ? count < remaining : count === 0;
  if (isMalformed || lacksIds)
    throw protocolError(address, `LIST promises ${remaining} IDs and holds ${count}`);
  const ids = BigUint64Array.from({ length: count }, (_, index) => bytes.readBigUInt64BE(HEADER + 8 * index));
  return { ids, continuation };
}

const UPPER_HALF = 2n ** 63n;

/** Every page, by ascending ID. `list` runs one LIST from this ID. */
export async function* idPages(
  dialect: Dialect,
  address: string,
  list: (start: bigint) => Promise<Buffer>,
): AsyncGenerator<BigUint64Array> {
  let last = 0n;
  // osc-osd compares IDs as signed numbers. It shows those of the upper half only when asked from there,
  // and then goes on with the lower half.
  for (const first of [0n, UPPER_HALF]) {
    let start = first;
    // A device that compares IDs as unsigned has given the upper half already.
    let more = last < UPPER_HALF;
    while (more) {
      const page = decodeIdPage(dialect, address, await list(start));
      const wrapsAt = page.ids.findIndex((id) => id < first);
      const hasWrapped = wrapsAt >= 0;
      // Some devices count the root as partition 0.
      const startsWithRoot = start === 0n && page.ids[0] === 0n;
      const ids = page.ids.subarray(startsWithRoot ? 1 : 0, hasWrapped ? wrapsAt : undefined);
      for (const id of ids) {
        if (id <= last) throw protocolError(address, "LIST gives its IDs out of order");
        last = id;
      }
      if (ids.length > 0) yield ids;
      more = !hasWrapped && page.continuation !== 0n && page.continuation >= first;
      if (more && page.continuation <= start) throw protocolError(address, "LIST does not move on");
      start = page.continuation;
    }
  }
}
