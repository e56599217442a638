import { CHUNK_SIZE, isDots, readRecords, writeRecord } from "../../format/directory.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { FileType } from "../../format/file-type.js";
import { readChunks } from "../data/directory-chunks.js";
import { createLostComponents } from "../data/rebuild.js";
import { diagnose } from "../evidence/diagnose.js";
import type { Diagnosis } from "../evidence/diagnosis.js";
import { isLeftover, lookupObject, Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";

/** Whether a file that was removed since has left more than parity, or an empty component. */
export function isWorthKeeping(volume: Volume, { ino, outdated = [] }: StoredObject): boolean {
  const placement = volume.placement(ino);
  return outdated.some(
    (found, device) =>
      found?.attributes[Slot.inode] ||
      (found && volume.geometry.dataEnd(Math.max(0, placement.columnOn(device)), found.length) > 0n),
  );
}

/** What a removed directory named may have been moved out of it first, and must not get a second name. */
async function dropLiveNames(volume: Volume, { data, object }: Diagnosis): Promise<void> {
  const { components, geometry } = data;
  for await (const chunks of readChunks(data)) {
    for (const { offset, bytes } of chunks) {
      const chunk = Buffer.from(bytes ?? Buffer.alloc(CHUNK_SIZE));
      for (const record of decodedOrUndefined(bytes, readRecords) ?? []) {
        const named =
          record.ino === 0n || isDots(record.name) ? undefined : await lookupObject(volume, record.ino);
        if (named && !isLeftover(volume, named)) writeRecord(chunk, { ...record, ino: 0n });
      }
      const { column, objectOffset } = geometry.locate(offset);
      for (const device of !bytes || chunk.equals(bytes) ? [] : components.placement.copiesOf(column))
        if (object.outdated?.[device]) await components.writeCopy(device, objectOffset, chunk);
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
