import {
  CHUNK_SIZE,
  type DirectoryEntry,
  type DirectoryRecord,
  isDots,
  readRecords,
} from "../../format/directory.js";
import { salvageChunk } from "../../format/directory-salvage.js";
import { attempt, decodedOrUndefined, FormatError } from "../../format/errors.js";
import { FileType, typeName, typeOfRecord } from "../../format/file-type.js";
import { PAGE, ROOT_INO } from "../../format/ids.js";
import { isZero } from "../../util/bytes.js";
import { ExofsError } from "../../util/errors.js";
import { roundDown } from "../../util/numbers.js";
import { printable } from "../../util/text.js";
import type { FileData } from "../data/file-data.js";
import { findMismatches } from "../evidence/mismatches.js";
import { alternativesFor, bestReading, isDecided } from "../evidence/voting.js";
import type { Volume } from "../members/volume.js";
import { type Node, openNode } from "./node.js";

const READ_SIZE = 1 << 20;

export interface Chunk {
  offset: bigint;
  /** Undefined if it is lost. */
  bytes: Buffer | undefined;
}

/** A directory's chunks, without those that lie in holes. */
export async function* readChunks(data: FileData): AsyncGenerator<Chunk[]> {
  for (const extent of await data.extents()) {
    for (let start = roundDown(extent.start, PAGE); start < extent.end; start += BigInt(READ_SIZE)) {
      const bytes = Buffer.allocUnsafe(Math.min(READ_SIZE, Number(extent.end - start)));
      const lost = await data.readInto(start, bytes);
      yield Array.from({ length: bytes.length / CHUNK_SIZE }, (_, index) => {
        const offset = start + BigInt(index * CHUNK_SIZE);
        const isLost = lost.some((range) => range.start <= offset && offset < range.end);
        return {
          offset,
          bytes: isLost ? undefined : bytes.subarray(index * CHUNK_SIZE, (index + 1) * CHUNK_SIZE),
        };
      });
    }
  }
}

const namesIn = (chunk: Buffer) =>
  decodedOrUndefined(chunk, readRecords)
    ?.flatMap(({ ino, name }) => (ino === 0n ? [] : `${ino}/${name.toString("hex")}`))
    .join();

/** Where mirrors or parity disagree: the most likely chunks by offset, and those that have a sound rival. */
async function settleChunks(data: FileData): Promise<{ chosen: Map<bigint, Buffer>; disputed: Set<bigint> }> {
  const [chosen, disputed] = [new Map<bigint, Buffer>(), new Set<bigint>()];
  const isSound = (bytes: Buffer) => Number(namesIn(bytes) !== undefined);
  for await (const mismatch of findMismatches(data)) {
    const verdict = bestReading(mismatch, (_, bytes, current) => isSound(bytes) - isSound(current));
    for (const [slot, bytes] of verdict.units.slice(0, mismatch.dataWidth).entries()) {
      const offset = mismatch.fileOffset + BigInt(slot) * data.geometry.unit;
      const isRival = (other: Buffer) => isSound(other) && namesIn(other) !== namesIn(bytes);
      chosen.set(offset, bytes);
      if (!isDecided(verdict) && alternativesFor(mismatch, verdict, slot).some(isRival)) disputed.add(offset);
    }
  }
  return { chosen, disputed };
}

export interface Listing {
  /** In stored order, without "." and "..". Every name is valid, but one may occur twice. */
  entries: DirectoryEntry[];
  /** Why names may be missing. */
  faults: string[];
}

/** Reads as many names as can be had: through mirrors and parity, and out of damaged chunks. */
export async function listDirectory({ data }: Pick<Node, "data">): Promise<Listing> {
  const listing: Listing = { entries: [], faults: [] };
  const { chosen, disputed } = await settleChunks(data);
  let seen = 0n;
  for await (const chunks of readChunks(data)) {
    for (const { offset, bytes } of chunks) {
      seen += PAGE;
      const chunk = bytes && (chosen.get(offset) ?? bytes);
      const result = chunk && attempt(() => readRecords(chunk));
      const records =
        chunk && result instanceof FormatError
          ? salvageChunk(chunk)
          : (result as DirectoryRecord[] | undefined);
      const fault =
        (!chunk && "is lost") ||
        (chunk && result instanceof FormatError && (isZero(chunk) ? "is a hole" : "is damaged")) ||
        (disputed.has(offset) && "has other names on another device");
      if (fault) listing.faults.push(`the chunk at ${offset} ${fault}`);
      for (const record of records ?? [])
        if (record.ino !== 0n && !isDots(record.name)) listing.entries.push(record);
    }
  }
  if (seen < data.size) listing.faults.push("it has holes");
  return listing;
}

/** The node at this path from the root, which holds no "." or "..". Symlinks are not followed. */
export async function resolvePath(volume: Volume, path: Buffer): Promise<Node> {
  const root = await openNode(volume, ROOT_INO);
  const advice = { hint: "exofs-fsck tells more, and exofs extract --orphans saves what has no name." };
  if (!root) throw new ExofsError("the root directory is gone", advice);
  let node = root;
  for (const part of path.toString("latin1").split("/").filter(Boolean)) {
    if (node.type !== FileType.directory)
      throw new ExofsError(`${printable(path)}: a ${typeName(node.type)} stands where a directory should`);
    const { entries, faults } = await listDirectory(node);
    const entry = entries.find(({ name }) => name.toString("latin1") === part);
    if (!entry)
      throw new ExofsError(`${printable(path)}: no such file or directory`, faults.length > 0 ? advice : {});
    const child = await openNode(volume, entry.ino, typeOfRecord(entry.type));
    if (!child) throw new ExofsError(`${printable(path)}: the object of inode ${entry.ino} is gone`, advice);
    node = child;
  }
  return node;
}
