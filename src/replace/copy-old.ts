import { PAGE } from "../format/ids.js";
import type { ObjectInfo } from "../osd/osd.js";
import { isZero } from "../util/bytes.js";
import { min, roundUp } from "../util/numbers.js";
import { Components } from "../volume/data/components.js";
import { canRecoverColumn } from "../volume/data/losses.js";
import { fillComponent, type OnWrite, writePages } from "../volume/data/rebuild.js";
import { readRebuilt } from "../volume/data/rebuilt-column.js";
import { bufferRanges, readPageWise } from "../volume/data/stripe-buffer.js";
import type { Diagnosis } from "../volume/evidence/diagnosis.js";
import { isUnfinished } from "../volume/members/objects.js";
import type { Volume } from "../volume/members/volume.js";

/**
 * Copies a component as it is from the member that still reads to its successor in `whole`. What is unreadable
 * or cut off comes from the other members. False if a part could not be had, and is zeros now.
 */
export async function copyFromOld(
  { data, object }: Diagnosis,
  whole: Volume,
  device: number,
  onWrite: OnWrite,
): Promise<boolean> {
  const { volume, placement, ino } = data.components;
  const found = object.components[device] as ObjectInfo;
  const length = isUnfinished(found) ? (data.components.lengths[device] ?? 0n) : found.length;
  const only = (own: bigint) => volume.members.map((_, at) => (at === device ? own : undefined));
  const old = new Components(volume, ino, placement, only(length));
  const target = new Components(whole, ino, placement, only(0n));
  const column = placement.columnOn(device);
  let isWhole = true;
  for (const { start, length: step } of bufferRanges(data.geometry, await old.extents([device], length))) {
    const bytes = Buffer.allocUnsafe(step);
    const read = (at: bigint, part: Buffer) => old.readCopy(device, at, [part]);
    for (const { from, to } of (await read(start, bytes)) ? [] : await readPageWise(start, bytes, read)) {
      bytes.fill(0, from, to);
      isWhole &&= column >= 0;
      const gap = { start: start + BigInt(from), end: min(start + BigInt(to), roundUp(length, PAGE)) };
      await readRebuilt(data, column, column < 0 ? [] : [gap], async (block) => {
        isWhole &&= block.lost.length === 0;
        block.bytes.copy(bytes, Number(block.start - start));
      });
    }
    await writePages(
      target,
      device,
      { start, bytes: bytes.subarray(0, Number(length - start)) },
      (page) => !isZero(page),
    );
    await onWrite(step);
  }
  if (target.lengths[device] !== length) await target.truncateCopy(device, length);
  const isShort = data.components.isTruncated(column) || length < (data.components.lengthOf(column) ?? 0n);
  if (!isShort || !canRecoverColumn(data, column)) return isWhole && !isShort;
  return (await fillComponent(data, device, { from: length, target, onWrite })) && isWhole;
}
