import { isDots, readRecords, writeRecord } from "../../format/directory.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { FileType } from "../../format/file-type.js";
import { readChunks } from "../data/directory-chunks.js";
import { createLostComponents } from "../data/rebuild.js";
import { diagnose } from "../evidence/diagnose.js";
import type { Diagnosis } from "../evidence/diagnosis.js";
import { isLeftover, lookupObject, Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";

/** Whether the stale members hold more of a removed file than parity and empty components. */
export function isWorthKeeping(volume: Volume, { ino, outdated = [] }: StoredObject): boolean {
  const placement = volume.placement(ino);
  return outdated.some((component, device) => {
    if (!component) return false;
    if (component.attributes[Slot.inode]) return true;
    const column = Math.max(0, placement.columnOn(device));
    return volume.geometry.dataEnd(column, component.length) > 0n;
  });
}

/** A copy of the chunk, without the entries of objects that the current members still have. */
async function withoutLiveNames(volume: Volume, chunk: Buffer): Promise<Buffer> {
  const cleaned = Buffer.from(chunk);
  for (const record of decodedOrUndefined(chunk, readRecords) ?? []) {
    if (record.ino === 0n || isDots(record.name)) continue;
    const named = await lookupObject(volume, record.ino);
    if (named && !isLeftover(volume, named)) writeRecord(cleaned, { ...record, ino: 0n });
  }
  return cleaned;
}

/** Files may have been moved out of a directory before it was removed. Keeping it must not give them a second name. */
async function dropLiveNames(volume: Volume, { data, object }: Diagnosis): Promise<void> {
  const { components, geometry } = data;
  for await (const chunks of readChunks(data)) {
    for (const { offset, bytes } of chunks) {
      if (!bytes) continue;
      const cleaned = await withoutLiveNames(volume, bytes);
      if (cleaned.equals(bytes)) continue;
      const { column, objectOffset } = geometry.locate(offset);
      for (const device of components.placement.copiesOf(column))
        if (object.outdated?.[device]) await components.writeCopy(device, objectOffset, cleaned);
    }
  }
}

/** Call for all leftovers that have no name, before any is kept. */
export async function prepareLeftover(volume: Volume, object: StoredObject): Promise<void> {
  const diagnosis = await diagnose(volume, object);
  if (diagnosis.type === FileType.directory) await dropLiveNames(volume, diagnosis);
}

/** Gives it components on the other members, marked as lost, so that a check rebuilds and names it. */
export async function keepLeftover(volume: Volume, { ino, outdated }: StoredObject): Promise<void> {
  const others = volume.placement(ino).devices.filter((device) => !outdated?.[device]);
  await createLostComponents(volume, ino, others);
}
