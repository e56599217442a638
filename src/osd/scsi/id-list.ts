import type { Dialect } from "./dialect.js";
import { protocolError } from "./link.js";

const HEADER = 24;

export interface IdPage {
  ids: BigUint64Array;
  /** Where the next page starts, or 0 after the last. */
  continuation: bigint;
}

/** The answer to LIST. A list that is cut must not pass for the whole, or objects would seem to be gone. */
export function decodeIdPage(dialect: Dialect, address: string, bytes: Buffer): IdPage {
  if (bytes.length < HEADER || !dialect.plainIdFormats.includes((bytes[HEADER - 1] as number) >> 2))
    throw protocolError(address, "LIST gave no list of IDs");
  const remaining = (Number(bytes.readBigUInt64BE(0)) + 8 - HEADER) / 8;
  const continuation = bytes.readBigUInt64BE(8);
  const count = Math.min(remaining, (bytes.length - HEADER) >> 3);
  if (!Number.isInteger(remaining) || count < 0 || (continuation === 0n ? count < remaining : count === 0))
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
    for (let start = first, more = last < UPPER_HALF; more; ) {
      const page = decodeIdPage(dialect, address, await list(start));
      const wrap = page.ids.findIndex((id) => id < first);
      // Some devices count the root as partition 0.
      const ids = page.ids.subarray(page.ids[0] === 0n && start === 0n ? 1 : 0, wrap < 0 ? undefined : wrap);
      for (const id of ids) {
        if (id <= last) throw protocolError(address, "LIST gives its IDs out of order");
        last = id;
      }
      if (ids.length > 0) yield ids;
      more = wrap < 0 && page.continuation !== 0n && page.continuation >= first;
      if (more && page.continuation <= start) throw protocolError(address, "LIST does not move on");
      start = page.continuation;
    }
  }
}
