import { isDots, readRecords } from "../../format/directory.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { FileType, typeOfMode } from "../../format/file-type.js";
import { indexes } from "../../util/numbers.js";
import { readChunks } from "../data/directory-chunks.js";
import type { FileData } from "../data/file-data.js";
import { findMismatches } from "../data/mismatches.js";
import { forEachObject } from "../members/each-object.js";
import type { StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { diagnose } from "./diagnose.js";
import { inodeCopies } from "./inode-copies.js";
import { alternativesFor, currentReading } from "./voting.js";

/** "disputed": mirrors or parity have one version of a directory with the name, and one without. */
export type Naming = "named" | "disputed";

const inodesIn = (chunk: Buffer | undefined) =>
  decodedOrUndefined(chunk, readRecords)
    ?.filter(({ ino, name }) => ino !== 0n && !isDots(name))
    .map(({ ino }) => ino);

/** For each chunk, the inodes that each of its valid versions names. */
async function* versionsOf(data: FileData): AsyncGenerator<bigint[][]> {
  const others = new Map<bigint, Buffer[]>();
  for await (const mismatch of findMismatches(data)) {
    const reading = currentReading(mismatch);
    for (const slot of indexes(mismatch.dataWidth))
      others.set(
        mismatch.fileOffset + BigInt(slot) * data.geometry.unit,
        alternativesFor(mismatch, reading, slot),
      );
  }
  for await (const chunks of readChunks(data))
    for (const { offset, bytes } of chunks)
      yield [bytes, ...(others.get(offset) ?? [])].map(inodesIn).filter((inodes) => inodes !== undefined);
}

/** Which of the `wanted` inodes have a name. Directories for which `isIgnored` holds are not searched. */
export async function findNames(
  volume: Volume,
  wanted: ReadonlySet<bigint>,
  isIgnored = (_: bigint) => false,
): Promise<Map<bigint, Naming>> {
  const namings = new Map<bigint, Naming>();
  const search = async (object: StoredObject) => {
    const mode = inodeCopies(volume, object)[0]?.inode.mode;
    if (isIgnored(object.ino) || (mode !== undefined && typeOfMode(mode) !== FileType.directory)) return;
    const { type, data } = await diagnose(volume, object);
    if (type !== FileType.directory) return;
    for await (const versions of versionsOf(data)) {
      for (const ino of versions.flat().filter((one) => wanted.has(one))) {
        const isAgreed = versions.every((inodes) => inodes.includes(ino));
        if (isAgreed) namings.set(ino, "named");
        else if (!namings.has(ino)) namings.set(ino, "disputed");
      }
    }
  };
  if (wanted.size > 0) await forEachObject(volume, search);
  return namings;
}
