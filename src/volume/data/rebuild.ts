import { objectIdOf, PAGE, PAGE_SIZE, UNFINISHED_OBJECT_ATTRIBUTE } from "../../format/ids.js";
import { ensureObject } from "../../osd/objects.js";
import type { Attribute } from "../../osd/osd.js";
import type { Slice } from "../../raid/geometry.js";
import { isZero } from "../../util/bytes.js";
import { max, min, roundDown, roundUp } from "../../util/numbers.js";
import { markObject } from "../members/marks.js";
import { unfinishedFrom } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import type { Components } from "./components.js";
import type { FileData } from "./file-data.js";
import { type ColumnBlock, parityOfWhatIsLeft, readRebuilt, shapeOfColumn } from "./rebuilt-column.js";
import { bufferRanges, type StripeBuffer, withStripes } from "./stripe-buffer.js";

export type OnWrite = (bytes: number) => Promise<void>;

/** Writes the pages for which `isWanted` holds, each run of them in one call. */
export async function writePages(
  components: Components,
  device: number,
  { start, bytes }: Omit<ColumnBlock, "lost">,
  isWanted: (page: Buffer, at: number) => boolean,
): Promise<void> {
  const wants = (at: number) => isWanted(bytes.subarray(at, at + PAGE_SIZE), at);
  let from = 0;
  while (from < bytes.length) {
    let to = from;
    while (to < bytes.length && wants(to)) to = Math.min(bytes.length, to + PAGE_SIZE);
    if (to > from) await components.writeCopy(device, start + BigInt(from), bytes.subarray(from, to));
    // The page at `to` is not wanted.
    from = to + PAGE_SIZE;
  }
}

interface FillOptions {
  /** Where the component ends now. */
  from?: bigint;
  /** The components to write to, if not those of the data. */
  target?: Components;
  onWrite?: OnWrite;
}

/**
 * Writes the rest of its column to the component on `device`. Holes stay holes. Gives false if a part was lost,
 * and is zeros now.
 */
export async function fillComponent(
  data: FileData,
  device: number,
  { from = 0n, target = data.components, onWrite }: FillOptions = {},
): Promise<boolean> {
  const { components } = data;
  const column = components.placement.columnOn(device);
  if (column < 0) return true;
  const { length, extents } = await shapeOfColumn(data, column);
  const ranges = extents.map(({ start, end }) => ({
    start: max(start, roundDown(from, PAGE)),
    end: min(end, roundUp(length, PAGE)),
  }));
  let isWhole = true;
  let written = from;
  await readRebuilt(data, column, ranges, async ({ start, bytes, lost }) => {
    isWhole &&= lost.length === 0;
    const skip = max(0n, from - start);
    const rest = { start: start + skip, bytes: bytes.subarray(Number(skip), Number(length - start)) };
    await writePages(target, device, rest, (page, at) => {
      if (isZero(page)) return false;
      written = rest.start + BigInt(at + page.length);
      return true;
    });
    await onWrite?.(rest.bytes.length);
  });
  if (length > written) await target.truncateCopy(device, length);
  return isWhole;
}

/** The mark that makes a component count as lost from `from` on. */
export const unfinishedAttribute = (from: bigint): Attribute => ({
  ...UNFINISHED_OBJECT_ATTRIBUTE,
  value: unfinishedFrom(from),
});

/**
 * Rebuilds what a component lacks: all of it if `data` takes it for lost, and else its tail. The part that is not
 * rebuilt yet would pass for a hole, so the component is marked until it is whole. False if a part was lost: the
 * mark then stays, unless `acceptsLoss`.
 */
export async function rebuildComponent(
  data: FileData,
  device: number,
  { attributes = [], acceptsLoss = false }: { attributes?: readonly Attribute[]; acceptsLoss?: boolean } = {},
): Promise<boolean> {
  const { volume, oid, lengths } = data.components;
  const osd = volume.osd(device);
  const pid = volume.pid;
  const from = lengths[device] ?? 0n;
  const found = await osd.stat(pid, oid, []);
  const marked = [unfinishedAttribute(from), ...attributes];
  if (found) {
    await osd.setAttributes(pid, oid, marked);
    await osd.flush();
    await ensureObject(osd, pid, oid);
    if (found.length > from) await osd.truncate(pid, oid, from);
  } else {
    await osd.create(pid, oid, marked);
  }
  await osd.flush();
  const isWhole = await fillComponent(data, device, { from });
  await osd.flush();
  if (isWhole || acceptsLoss) await markObject(osd, pid, oid);
  return isWhole;
}

/** Writes the parity of the slice's surviving data to every parity component, without making any longer. */
async function rewriteParity(stripes: StripeBuffer, slice: Slice): Promise<void> {
  const { components, geometry } = stripes;
  const units = parityOfWhatIsLeft(stripes, slice);
  for (const [slot, column] of slice.columns.entries()) {
    if (slot < geometry.dataWidth) continue;
    for (const device of components.copiesOf(stripes.absolute(column))) {
      const stored = Number(max(0n, (components.lengths[device] ?? 0n) - slice.objectOffset));
      await components.writeCopy(device, slice.objectOffset, (units[slot] as Buffer).subarray(0, stored));
    }
  }
}

/**
 * Where more is lost than parity covers, rewrites the parity as if the lost units were zeros. Otherwise, once one
 * lost component is back as zeros, parity would invent bytes for the other.
 */
export async function zeroLostUnits(data: FileData): Promise<void> {
  const { components, geometry } = data;
  for (let group = 0; geometry.parity > 0 && group < geometry.groups; group++) {
    for (const part of bufferRanges(geometry, await data.groupExtents(group))) {
      await withStripes(data, group, part, async (stripes) => {
        const unrecoverable = stripes.slices.filter((slice) => !stripes.recover(slice));
        for (const slice of unrecoverable) await rewriteParity(stripes, slice);
      });
    }
  }
  await components.volume.flush();
}

/** Creates components that are marked as lost, so that a check rebuilds them and nobody reads them as holes. */
export async function createLostComponents(
  volume: Volume,
  ino: bigint,
  devices: readonly number[],
): Promise<void> {
  for (const device of devices)
    await volume.osd(device).create(volume.pid, objectIdOf(ino), [unfinishedAttribute(0n)]);
}
