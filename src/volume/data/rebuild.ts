import { PAGE, PAGE_SIZE, UNFINISHED_OBJECT_ATTRIBUTE } from "../../format/ids.js";
import { ensureObject } from "../../osd/objects.js";
import { isZero } from "../../util/bytes.js";
import { max, min, roundUp } from "../../util/numbers.js";
import { markObject } from "../members/marks.js";
import type { FileData } from "./file-data.js";
import { bufferRanges, type StripeBuffer, withStripes } from "./stripe-buffer.js";

/** Whether the data that this column holds can be had without it. */
export function canRecoverColumn({ components, geometry, size }: FileData, column: number): boolean {
  if (components.lengthOf(column) !== undefined || geometry.componentLength(column, size) === 0n) return true;
  const lost = components.lostColumns.filter(
    (other) =>
      geometry.groupOf(other) === geometry.groupOf(column) && geometry.componentLength(other, size) > 0n,
  );
  return lost.length <= geometry.parity;
}

/** Writes the pages that are not zero, so that holes stay holes. */
async function writeNonZero(
  { components }: FileData,
  device: number,
  start: bigint,
  bytes: Buffer,
): Promise<void> {
  const isHole = (at: number) => isZero(bytes.subarray(at, at + PAGE_SIZE));
  for (let from = 0, to = 0; from < bytes.length; from = to + PAGE_SIZE) {
    for (to = from; to < bytes.length && !isHole(to); ) to = Math.min(bytes.length, to + PAGE_SIZE);
    if (to === from) continue;
    await components.writeCopy(device, start + BigInt(from), bytes.subarray(from, to));
  }
}

type OnWrite = (bytes: number) => Promise<void>;

/** Gives `device` what the longest copy of its column has from `from` on. */
export async function copyFromMirror(
  data: FileData,
  device: number,
  from: bigint,
  onWrite?: OnWrite,
): Promise<void> {
  const { components, geometry } = data;
  const source = components.copiesOf(components.placement.columnOn(device))[0] as number;
  const length = components.lengths[source] ?? 0n;
  const extents = (await components.extents([source], length)).map(({ start, end }) => ({
    start: max(start, from),
    end: min(end, length),
  }));
  for (const part of bufferRanges(geometry, extents)) {
    const bytes = Buffer.allocUnsafe(part.length);
    await components.readCopy(source, part.start, [bytes]);
    await writeNonZero(data, device, part.start, bytes);
    await onWrite?.(part.length);
  }
  if (length > from) await components.truncateCopy(device, length);
}

async function fillFromParity(data: FileData, device: number, onWrite?: OnWrite): Promise<void> {
  const { components, geometry, size } = data;
  const column = components.placement.columnOn(device);
  const needed = geometry.componentLength(column, size);
  const endsInParity =
    needed > 0n && geometry.slotOf(column, (needed - 1n) / geometry.unit) >= geometry.dataWidth;
  const length = endsInParity ? roundUp(needed, PAGE) : needed;
  const write = async (stripes: StripeBuffer) => {
    for (const slice of stripes.slices) stripes.recover(slice);
    const bytes = (stripes.columns[column % geometry.width] as Buffer).subarray(
      0,
      Math.max(0, Number(length - stripes.start)),
    );
    await writeNonZero(data, device, stripes.start, bytes);
    await onWrite?.(bytes.length);
  };
  const extents = await data.groupExtents(geometry.groupOf(column));
  for (const part of bufferRanges(geometry, extents))
    await withStripes(data, geometry.groupOf(column), part, write);
  // A last page of zeros is still part of the file, as far as parity shows that it was written.
  const end = min(length, extents.at(-1)?.end ?? 0n);
  const written =
    (await components.volume.osd(device).stat(components.volume.pid, components.oid, []))?.length ?? 0n;
  if (end > written) await components.truncateCopy(device, end);
}

/** Fills the empty component on `device`, which `data` takes for lost, as far as mirrors or parity allow. */
export async function fillComponent(data: FileData, device: number, onWrite?: OnWrite): Promise<void> {
  const { components, geometry } = data;
  const column = components.placement.columnOn(device);
  if (column < 0) return;
  if (components.lengthOf(column) !== undefined) await copyFromMirror(data, device, 0n, onWrite);
  else if (geometry.parity > 0) await fillFromParity(data, device, onWrite);
}

/** Rebuilds a lost component. Half of one would pass for a file with holes, so it is marked until it is whole. */
export async function rebuildComponent(data: FileData, device: number): Promise<void> {
  const { volume, oid } = data.components;
  const [osd, pid] = [volume.osd(device), volume.pid];
  if (await osd.stat(pid, oid, [])) {
    await markObject(osd, pid, oid, Buffer.of(1));
    await osd.flush();
    await ensureObject(osd, pid, oid);
  } else {
    await osd.create(pid, oid, [{ ...UNFINISHED_OBJECT_ATTRIBUTE, value: Buffer.of(1) }]);
  }
  await osd.flush();
  await fillComponent(data, device);
  await osd.flush();
  await markObject(osd, pid, oid);
}
