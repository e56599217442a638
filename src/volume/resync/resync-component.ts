import { PAGE, PAGE_SIZE } from "../../format/ids.js";
import { padded } from "../../util/bytes.js";
import { min, roundUp } from "../../util/numbers.js";
import { mergeRanges } from "../../util/ranges.js";
import type { Components } from "../data/components.js";
import type { FileData } from "../data/file-data.js";
import { type OnWrite, writePages } from "../data/rebuild.js";
import { readRebuilt, shapeOfColumn } from "../data/rebuilt-column.js";

/** A page of a component that is not what the other devices make of it. */
export interface DifferingPage {
  offset: bigint;
  /** Undefined if it cannot be read. Zeros past the component's end. */
  stored: Buffer | undefined;
  /** Undefined if the others cannot give it. */
  rebuilt: Buffer | undefined;
}

/**
 * Compares the component of `target` on `device` with its column in `data`, and writes the bytes that `choose`
 * gives for each page that differs. Gives the length that the component should have.
 */
export async function resyncComponent(
  data: FileData,
  target: Components,
  device: number,
  choose: (page: DifferingPage) => Promise<Buffer | undefined> | Buffer | undefined,
  onWrite?: OnWrite,
): Promise<bigint> {
  const column = data.components.placement.columnOn(device);
  const { length, extents } = await shapeOfColumn(data, column);
  const isLost = data.geometry.parity === 0 && data.components.lengthOf(column) === undefined;
  const own = await target.extents([device], isLost ? (target.lengths[device] ?? 0n) : length);
  const within = extents.map(({ start, end }) => ({ start, end: min(end, roundUp(length, PAGE)) }));
  await readRebuilt(data, column, mergeRanges([...within, ...own]), async ({ start, bytes, lost }) => {
    const old = Buffer.allocUnsafe(bytes.length);
    const chosen = new Set<number>();
    const isRead = await target.readCopy(device, start, [old]);
    for (let at = 0; at < bytes.length; at += PAGE_SIZE) {
      const offset = start + BigInt(at);
      const page = old.subarray(at, at + PAGE_SIZE);
      const used = Math.max(0, Math.min(PAGE_SIZE, Number(length - offset)));
      const stored = isRead || (await target.readCopy(device, offset, [page])) ? page : undefined;
      const isKnown = !lost.some(({ from, to }) => from <= at && at < to);
      const rebuilt = isKnown ? padded(bytes.subarray(at, at + used), PAGE_SIZE) : undefined;
      if (stored && rebuilt?.compare(stored, 0, used, 0, used) === 0) continue;
      if ((await choose({ offset, stored, rebuilt }))?.copy(bytes, at)) chosen.add(at);
    }
    const block = { start, bytes: bytes.subarray(0, Math.max(0, Number(length - start))) };
    await writePages(target, device, block, (_, at) => chosen.has(at));
    await onWrite?.(bytes.length);
  });
  return length;
}
