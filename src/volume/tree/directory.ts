import { type DirectoryEntry, type DirectoryRecord, isDots, readRecords } from "../../format/directory.js";
import { salvageChunk } from "../../format/directory-salvage.js";
import { attempt, decodedOrUndefined, FormatError } from "../../format/errors.js";
import { FileType, typeName, typeOfRecord } from "../../format/file-type.js";
import { PAGE, ROOT_INO } from "../../format/ids.js";
import { isZero } from "../../util/bytes.js";
import { ExofsError } from "../../util/errors.js";
import { printable } from "../../util/text.js";
import { readChunks } from "../data/directory-chunks.js";
import type { FileData } from "../data/file-data.js";
import { findMismatches } from "../data/mismatches.js";
import { alternativesFor, bestReading, isDecided } from "../evidence/voting.js";
import type { Volume } from "../members/volume.js";
import { guessedStale } from "./member-doubts.js";
import type { Node } from "./node.js";
import { openNode } from "./open-node.js";

/** The chunk's entries, each as "name/inode". Undefined if it is damaged. */
const namesIn = (chunk: Buffer) =>
  decodedOrUndefined(chunk, readRecords)
    ?.filter(({ ino }) => ino !== 0n)
    .map(({ ino, name }) => `${name.toString("latin1")}/${ino}`);

/** The names that only one of two valid chunks has, or that stand for different inodes in them. */
function differingNames(chunk: Buffer, other: Buffer): string[] {
  const own = namesIn(chunk) ?? [];
  const others = namesIn(other) ?? own;
  const differing = [
    ...own.filter((one) => !others.includes(one)),
    ...others.filter((one) => !own.includes(one)),
  ];
  return differing.map((one) => one.slice(0, one.lastIndexOf("/")));
}

interface SettledChunks {
  /** By offset, the most likely chunk. */
  chosen: Map<bigint, Buffer>;
  /** By offset, the names that another valid version of the chunk speaks against, where nothing can tell. */
  disputed: Map<bigint, string[]>;
}

/** For the chunks on which mirrors or parity disagree. */
async function settleChunks(data: FileData): Promise<SettledChunks> {
  const settled: SettledChunks = { chosen: new Map(), disputed: new Map() };
  const isValid = (bytes: Buffer) => Number(namesIn(bytes) !== undefined);
  const { diverged, outdated } = data.components.volume;
  // Stale or diverged members may agree on an old version, so with them no majority settles a dispute.
  const hasSuspects = [...diverged, ...outdated.keys()].some(
    (device) => data.components.lengths[device] !== undefined,
  );
  for await (const mismatch of findMismatches(data)) {
    const verdict = bestReading(mismatch, (_, bytes, current) => isValid(bytes) - isValid(current));
    for (const [slot, bytes] of verdict.units.slice(0, mismatch.dataWidth).entries()) {
      const offset = mismatch.fileOffset + BigInt(slot) * data.geometry.unit;
      const others = isDecided(verdict) && !hasSuspects ? [] : alternativesFor(mismatch, verdict, slot);
      const names = others.flatMap((other) => differingNames(bytes, other));
      settled.chosen.set(offset, bytes);
      if (names.length > 0) settled.disputed.set(offset, names);
    }
  }
  return settled;
}

export interface Listing {
  /** In stored order, without "." and "..". Every name is valid, but one may occur twice. */
  entries: DirectoryEntry[];
  /** Why names may be missing. */
  faults: string[];
  /** In latin1: those that another device lacks, or has for another inode. */
  disputedNames: Set<string>;
}

/** The records that can be had of a chunk, and what is wrong with it. `chunk` is undefined if it is lost. */
function recordsOf(chunk: Buffer | undefined): { records: DirectoryRecord[]; fault?: string } {
  if (!chunk) return { records: [], fault: "is lost" };
  const result = attempt(() => readRecords(chunk));
  if (!(result instanceof FormatError)) return { records: result };
  return { records: salvageChunk(chunk), fault: isZero(chunk) ? "is a hole" : "is damaged" };
}

/** Reads as many names as can be had: through mirrors and parity, and out of damaged chunks. */
export async function listDirectory({ data, withStale }: Pick<Node, "data" | "withStale">): Promise<Listing> {
  const { chosen, disputed } = await settleChunks(data);
  // A member that is only guessed to be stale may have the current names.
  if (withStale && guessedStale(data.components.volume).length > 0) {
    const withGuessed = await settleChunks(withStale);
    for (const [offset, names] of withGuessed.disputed) disputed.set(offset, names);
  }
  const listing: Listing = { entries: [], faults: [], disputedNames: new Set([...disputed.values()].flat()) };
  let seen = 0n;
  for await (const chunks of readChunks(data)) {
    for (const { offset, bytes } of chunks) {
      seen += PAGE;
      const chunk = bytes && (chosen.get(offset) ?? bytes);
      const { records, fault } = recordsOf(chunk);
      if (fault) listing.faults.push(`the chunk at ${offset} ${fault}`);
      else if (disputed.has(offset))
        listing.faults.push(`the chunk at ${offset} has other names on another device`);
      for (const record of records)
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
    const { entries, faults, disputedNames } = await listDirectory(node);
    const entry = entries.find(({ name }) => name.toString("latin1") === part);
    if (!entry)
      throw new ExofsError(`${printable(path)}: no such file or directory`, faults.length > 0 ? advice : {});
    const child = await openNode(volume, entry.ino, typeOfRecord(entry.type));
    if (!child) throw new ExofsError(`${printable(path)}: the object of inode ${entry.ino} is gone`, advice);
    const isInDoubt = disputedNames.has(part) || node.doubt !== undefined;
    const reason = "the members leave a doubt whether this is the file that has that name now";
    node = isInDoubt ? { ...child, doubt: child.doubt ?? { kind: "unverified", reason } } : child;
  }
  return node;
}
