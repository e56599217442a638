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

function dotsOf([dot, dotDot]: readonly DirectoryRecord[]): [DirectoryRecord, DirectoryRecord] | undefined {
  return dot?.ino && dotDot?.ino && dot.name.equals(DOT) && dotDot.name.equals(DOT_DOT)
    ? [dot, dotDot]
    : undefined;
}

/** "." and "..", for a first chunk that is written anew. Call it once pass 4 has found the parent. */
export function dotsFor({ inodes }: Census, { row, link }: Directory) {
  return dotEntries(inodes.ino(row), link ? inodes.ino(link.from) : ROOT_INO);
}

/** How well a chunk fits the inodes and the names counted so far. It chooses between copies that differ. */
export function scoreChunk({ inodes }: Census, directory: Directory, offset: bigint, chunk: Buffer): number {
  const records = decodedOrUndefined(chunk, readRecords);
  if (!records) return -1e9;
  const dots = offset === 0n ? dotsOf(records) : undefined;
  let good = 0;
  let bad = offset === 0n && dots?.[0].ino !== inodes.ino(directory.row) ? 1 : 0;
  const seen = new Map<number, number>();
  for (const record of records.filter(({ ino }) => ino !== 0n)) {
    const row = inodes.rowOf(record.ino);
    const isDot = dots?.includes(record);
    const room = inodes.type(row) === FileType.directory ? 1 : Math.max(1, inodes.links[row] ?? 0);
    if (!isDot) seen.set(row, (seen.get(row) ?? inodes.names[row] ?? 0) + 1);
    const isTyped =
      record.type === inodes.type(row) ||
      (isDot && record.type === FileType.unknown && record.ino === ROOT_INO);
    if (row >= 0 && isTyped && (isDot || (!isDots(record.name) && (seen.get(row) as number) <= room))) good++;
    else bad++;
  }
  const parent = (inodes.parents[directory.row] as number) - 1;
  if (dots?.[1].ino === (parent < 0 ? ROOT_INO : inodes.ino(parent))) good++;
  return good - 1000 * bad;
}

/** Whether a sound chunk that the verdict goes against by its content names an inode that the chosen one does not. */
export function dropsNames({ inodes }: Census, mismatch: Mismatch, verdict: Verdict): boolean {
  const inodesIn = (chunk: Buffer) =>
    (decodedOrUndefined(chunk, readRecords) ?? []).flatMap(({ ino, name }) =>
      inodes.rowOf(ino) < 0 || isDots(name) ? [] : ino,
    );
  const dropsAny = (chosen: Buffer, slot: number) => {
    const kept = new Set(inodesIn(chosen));
    return alternativesFor(mismatch, verdict, slot).some((other) =>
      inodesIn(other).some((ino) => !kept.has(ino)),
    );
  };
  return verdict.decision.verdict === "content" && verdict.units.slice(0, mismatch.dataWidth).some(dropsAny);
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
  if (dots) entries.checkDots(...dots);
  // Where the dots belong, a directory's number under some other short name is a dot with a damaged name.
  const isDotsPlace = (record: DirectoryRecord) =>
    record.offset === 0
      ? record.ino === ino
      : record.offset === MIN_RECORD_LENGTH &&
        record.name.length <= 4 &&
        inodes.type(inodes.rowOf(record.ino)) === FileType.directory;
  if (offset === 0n)
    records = dots
      ? records.slice(2)
      : records.filter((record) => !isDots(record.name) && !isDotsPlace(record));
  const start = Number(offset);
  for (const record of records) if (record.ino !== 0n) entries.check(record, start + record.offset);
  if (!fault && (offset > 0n || dots)) return undefined;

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
