import {
  type DirectoryRecord,
  DOT,
  DOT_DOT,
  dotEntries,
  isDots,
  MIN_RECORD_LENGTH,
  readRecords,
} from "../../format/directory.js";
import { salvageChunk } from "../../format/directory-salvage.js";
import { attempt, decodedOrUndefined, FormatError } from "../../format/errors.js";
import { FileType } from "../../format/file-type.js";
import { ROOT_INO } from "../../format/ids.js";
import type { Mismatch } from "../../volume/data/mismatches.js";
import { alternativesFor, type Verdict } from "../../volume/evidence/voting.js";
import type { Census, Directory } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { rewriteChunk } from "../repairs/directories.js";
import type { EntryChecker } from "./entries.js";

/**
 * The weights of `scoreChunk`: an undecodable chunk loses to any other, and a bad entry outweighs all good
 * ones.
 */
const UNDECODABLE_SCORE = -1e9;
const BAD_ENTRY_PENALTY = 1000;

interface Dots {
  dot: DirectoryRecord;
  dotDot: DirectoryRecord;
}

function dotsOf([dot, dotDot]: readonly DirectoryRecord[]): Dots | undefined {
  if (!dot?.ino || !dotDot?.ino) return undefined;
  return dot.name.equals(DOT) && dotDot.name.equals(DOT_DOT) ? { dot, dotDot } : undefined;
}

/** "." and "..", for a first chunk that is written anew. Call it once pass 4 has found the parent. */
export function dotsFor({ inodes }: Census, { row, link }: Directory) {
  return dotEntries(inodes.ino(row), link ? inodes.ino(link.from) : ROOT_INO);
}

/** How well a chunk fits the inodes and the names counted so far. It chooses between copies that differ. */
export function scoreChunk({ inodes }: Census, directory: Directory, offset: bigint, chunk: Buffer): number {
  const records = decodedOrUndefined(chunk, readRecords);
  if (!records) return UNDECODABLE_SCORE;
  const dots = offset === 0n ? dotsOf(records) : undefined;
  let good = 0;
  let bad = 0;
  if (offset === 0n && dots?.dot.ino !== inodes.ino(directory.row)) bad++;
  const nameCounts = new Map<number, number>();
  for (const record of records.filter(({ ino }) => ino !== 0n)) {
    const row = inodes.rowOf(record.ino);
    const hasRightType = record.type === inodes.type(row);
    let fits: boolean;
    if (record === dots?.dot || record === dots?.dotDot) {
      // mkfs gives the root's dots no type.
      fits = hasRightType || (record.type === FileType.unknown && record.ino === ROOT_INO);
    } else {
      const names = (nameCounts.get(row) ?? inodes.names[row] ?? 0) + 1;
      nameCounts.set(row, names);
      const allowedNames = inodes.type(row) === FileType.directory ? 1 : Math.max(1, inodes.links[row] ?? 0);
      fits = hasRightType && !isDots(record.name) && names <= allowedNames;
    }
    if (row >= 0 && fits) good++;
    else bad++;
  }
  const parentRow = (inodes.parents[directory.row] as number) - 1;
  const parentIno = parentRow < 0 ? ROOT_INO : inodes.ino(parentRow);
  if (dots?.dotDot.ino === parentIno) good++;
  return good - BAD_ENTRY_PENALTY * bad;
}

/**
 * Whether a verdict that went by content rejects a valid chunk which names an inode that the chosen chunk
 * lacks.
 */
export function dropsNames({ inodes }: Census, mismatch: Mismatch, verdict: Verdict): boolean {
  const inodesIn = (chunk: Buffer) =>
    (decodedOrUndefined(chunk, readRecords) ?? [])
      .filter(({ ino, name }) => inodes.rowOf(ino) >= 0 && !isDots(name))
      .map(({ ino }) => ino);
  const dropsAny = (chosen: Buffer, slot: number) => {
    const kept = new Set(inodesIn(chosen));
    return alternativesFor(mismatch, verdict, slot).some((other) =>
      inodesIn(other).some((ino) => !kept.has(ino)),
    );
  };
  return verdict.decision.verdict === "content" && verdict.units.slice(0, mismatch.dataWidth).some(dropsAny);
}

/**
 * Whether a record of the first chunk is "." or ".." with a damaged name: it is in their place, and names a
 * directory.
 */
function isDamagedDot({ inodes }: Census, directoryIno: bigint, record: DirectoryRecord): boolean {
  if (record.offset === 0) return record.ino === directoryIno;
  const isInPlaceOfDotDot = record.offset === MIN_RECORD_LENGTH && record.name.length <= 4;
  return isInPlaceOfDotDot && inodes.type(inodes.rowOf(record.ino)) === FileType.directory;
}

/** Checks one chunk that is not all zeros, and hands its entries on. */
export function checkChunk(
  census: Census,
  directory: Directory,
  entries: EntryChecker,
  offset: bigint,
  chunk: Buffer,
): Finding | undefined {
  const { inodes, volume } = census;
  const ino = inodes.ino(directory.row);
  const decoded = attempt(() => readRecords(chunk));
  const fault = decoded instanceof FormatError ? decoded : undefined;
  let records =
    decoded instanceof FormatError ? salvageChunk(chunk, (named) => inodes.rowOf(named) >= 0) : decoded;
  const dots = offset === 0n && !fault ? dotsOf(records) : undefined;
  if (dots) {
    entries.checkDots(dots.dot, dots.dotDot);
    records = records.slice(2);
  } else if (offset === 0n) {
    records = records.filter((record) => !isDots(record.name) && !isDamagedDot(census, ino, record));
  }
  const start = Number(offset);
  for (const record of records) if (record.ino !== 0n) entries.check(record, start + record.offset);
  const lacksDots = offset === 0n && !dots;
  if (!fault && !lacksDots) return undefined;

  const kept = records
    .filter((record) => record.ino !== 0n)
    .map((record) => ({ ...record, name: Buffer.from(record.name) }));
  const fix = () =>
    rewriteChunk(volume, ino, offset, offset === 0n ? [...dotsFor(census, directory), ...kept] : kept);
  const [device = 0] = directory.data.components.copiesOf(directory.data.geometry.locate(offset).column);
  const where = { ino, fix, device: volume.nameOf(device) };
  return fault
    ? finding("chunk-damaged", { offset, reason: fault.message, names: kept.length }, where)
    : finding("dots-missing", undefined, where);
}
