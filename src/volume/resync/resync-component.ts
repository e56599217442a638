import { PAGE, PAGE_SIZE } from "../../format/ids.js";
import { padded } from "../../util/bytes.js";
import { min, roundUp } from "../../util/numbers.js";
import { mergeRanges } from "../../util/ranges.js";
import type { Components } from "../data/components.js";
import type { FileData } from "../data/file-data.js";
import { type OnWrite, writePages } from "../data/rebuild.js";
import { readRebuilt, shapeOfColumn } from "../data/rebuilt-column.js";

/** A page of a component that differs from what the other devices rebuild for it. */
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
  const isColumnLost = data.geometry.parity === 0 && data.components.lengthOf(column) === undefined;
  const inTarget = await target.extents([device], isColumnLost ? (target.lengths[device] ?? 0n) : length);
  const inSource = extents.map(({ start, end }) => ({ start, end: min(end, roundUp(length, PAGE)) }));
  await readRebuilt(data, column, mergeRanges([...inSource, ...inTarget]), async ({ start, bytes, lost }) => {
    const storedBlock = Buffer.allocUnsafe(bytes.length);
    const pagesToWrite = new Set<number>();
    const isBlockRead = await target.readCopy(device, start, [storedBlock]);
    for (let at = 0; at < bytes.length; at += PAGE_SIZE) {
      const offset = start + BigInt(at);
      const page = storedBlock.subarray(at, at + PAGE_SIZE);
      const used = Math.max(0, Math.min(PAGE_SIZE, Number(length - offset)));
      const isPageRead = isBlockRead || (await target.readCopy(device, offset, [page]));
      const stored = isPageRead ? page : undefined;
      const isLost = lost.some(({ from, to }) => from <= at && at < to);
      const rebuilt = isLost ? undefined : padded(bytes.subarray(at, at + used), PAGE_SIZE);
      if (stored && rebuilt?.compare(stored, 0, used, 0, used) === 0) continue;

      const chosen = await choose({ offset, stored, rebuilt });
      if (!chosen?.length) continue;
      chosen.copy(bytes, at);
      pagesToWrite.add(at);
    }
    const block = { start, bytes: bytes.subarray(0, Math.max(0, Number(length - start))) };
    await writePages(target, device, block, (_, at) => pagesToWrite.has(at));
    await onWrite?.(bytes.length);
  });
  return length;
}
