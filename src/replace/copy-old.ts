import { PAGE } from "../format/ids.js";
import type { ObjectInfo } from "../osd/osd.js";
import { isZero } from "../util/bytes.js";
import { min, roundUp } from "../util/numbers.js";
import type { Range } from "../util/ranges.js";
import { Components } from "../volume/data/components.js";
import type { FileData } from "../volume/data/file-data.js";
import { canRecoverColumn } from "../volume/data/losses.js";
import { fillComponent, type OnWrite, writePages } from "../volume/data/rebuild.js";
import { readRebuilt } from "../volume/data/rebuilt-column.js";
import { bufferRanges, readPageWise } from "../volume/data/stripe-buffer.js";
import type { Diagnosis } from "../volume/evidence/diagnosis.js";
import { isUnfinished } from "../volume/members/objects.js";
import type { Volume } from "../volume/members/volume.js";

/** Rebuilds `gap` from mirrors or parity into `bytes`, which begin at `start`. False if a part of it is lost. */
async function rebuildGap(
  data: FileData,
  column: number,
  gap: Range,
  start: bigint,
  bytes: Buffer,
): Promise<boolean> {
  // Nothing can rebuild a component on a device that the file's layout does not use.
  const isInLayout = column >= 0;
  let isComplete = isInLayout;
  await readRebuilt(data, column, isInLayout ? [gap] : [], async (block) => {
    isComplete &&= block.lost.length === 0;
    block.bytes.copy(bytes, Number(block.start - start));
  });
  return isComplete;
}

/**
 * Copies a component from the old member to its replacement in `newVolume`. What is unreadable or truncated
 * comes from the other members. False if a part could not be recovered, and now reads as zeros.
 */
export async function copyFromOld(
  { data, object }: Diagnosis,
  newVolume: Volume,
  device: number,
  onWrite: OnWrite,
): Promise<boolean> {
  const { volume, placement, ino } = data.components;
  const found = object.components[device] as ObjectInfo;
  const length = isUnfinished(found) ? (data.components.lengths[device] ?? 0n) : found.length;
  const onlyThisDevice = (own: bigint) =>
    volume.members.map((_, index) => (index === device ? own : undefined));
  const old = new Components(volume, ino, placement, onlyThisDevice(length));
  const target = new Components(newVolume, ino, placement, onlyThisDevice(0n));
  const column = placement.columnOn(device);
  const read = (at: bigint, part: Buffer) => old.readCopy(device, at, [part]);
  let isComplete = true;
  for (const { start, length: step } of bufferRanges(data.geometry, await old.extents([device], length))) {
    const bytes = Buffer.allocUnsafe(step);
    const wasRead = await read(start, bytes);
    const unreadable = wasRead ? [] : await readPageWise(start, bytes, read);
    for (const { from, to } of unreadable) {
      bytes.fill(0, from, to);
      const gap = { start: start + BigInt(from), end: min(start + BigInt(to), roundUp(length, PAGE)) };
      if (!(await rebuildGap(data, column, gap, start, bytes))) isComplete = false;
    }
    const block = { start, bytes: bytes.subarray(0, Number(length - start)) };
    await writePages(target, device, block, (page) => !isZero(page));
    await onWrite(step);
  }
  if (target.lengths[device] !== length) await target.truncateCopy(device, length);

  const isTruncated =
    data.components.isTruncated(column) || length < (data.components.lengthOf(column) ?? 0n);
  if (!isTruncated) return isComplete;
  if (!canRecoverColumn(data, column)) return false;
  const isRestRebuilt = await fillComponent(data, device, { from: length, target, onWrite });
  return isRestRebuilt && isComplete;
}
