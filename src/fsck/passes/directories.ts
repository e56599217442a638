import { packChunks } from "../../format/directory.js";
import { FileType } from "../../format/file-type.js";
import { PAGE } from "../../format/ids.js";
import { isZero } from "../../util/bytes.js";
import { collect, readAhead } from "../../util/concurrency.js";
import { max, min } from "../../util/numbers.js";
import { Meter } from "../../util/progress.js";
import { type Chunk, readChunks } from "../../volume/data/directory-chunks.js";
import { findMismatches, type Mismatch } from "../../volume/data/mismatches.js";
import { trimComponents, writeData } from "../../volume/data/write-data.js";
import { MAX_DIRECTORY_SIZE } from "../../volume/evidence/likely-inode.js";
import { bestReading } from "../../volume/evidence/voting.js";
import type { Census, Directory } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { Flag } from "../inode-table.js";
import { reopen, rewriteChunk, updateInode } from "../repairs/directories.js";
import { checkChunk, dotsFor, dropsNames, scoreChunk } from "./chunks.js";
import { EntryChecker } from "./entries.js";
import { metadataFinding } from "./mismatches.js";
import { unreadableFindings } from "./unreadable.js";

/** Directories up to this size are read ahead; larger ones are streamed. */
const READ_AHEAD_SIZE = 64n * PAGE;
const FILL_SIZE = 256n * PAGE;

interface Loaded {
  directory: Directory;
  mismatches: Mismatch[];
  chunks: Iterable<Chunk[]> | AsyncIterable<Chunk[]>;
}

async function load(directory: Directory): Promise<Loaded> {
  const { data } = directory;
  const mismatches = data.geometry.isRedundant ? await collect(findMismatches(data)) : [];
  return {
    directory,
    mismatches,
    chunks: data.size <= READ_AHEAD_SIZE ? await collect(readChunks(data)) : readChunks(data),
  };
}

function holeFinding(census: Census, directory: Directory, start: bigint, end: bigint): Finding {
  const ino = census.inodes.ino(directory.row);
  const fix = async () => {
    if (start === 0n) await rewriteChunk(census.volume, ino, 0n, dotsFor(census, directory));
    const { data } = await reopen(census.volume, ino, FileType.directory);
    for (let at = max(start, PAGE); at < end; at += FILL_SIZE) {
      await writeData(data, at, Buffer.alloc(Number(min(FILL_SIZE, end - at)), packChunks([])[0]));
    }
  };
  return finding("directory-hole", { start, end }, { ino, fix });
}

async function sizeFinding(
  { volume, inodes }: Census,
  { row, data, recordedSize, dataEnd }: Directory,
  end: bigint,
): Promise<Finding[]> {
  if (recordedSize === undefined || (recordedSize === end && dataEnd <= end)) return [];
  const ino = inodes.ino(row);
  const facts = { size: recordedSize, end };
  if (
    dataEnd > MAX_DIRECTORY_SIZE &&
    (await data.resized(dataEnd).dataEndFrom(MAX_DIRECTORY_SIZE)) > MAX_DIRECTORY_SIZE
  ) {
    return [
      finding("directory-wrong-size", facts, {
        ino,
        noRepair: "it has data beyond 1 GiB, which is no directory's and would be lost",
      }),
    ];
  }
  const fix = async () => {
    await trimComponents(data.resized(end));
    await volume.flush();
    await updateInode(volume, ino, { size: end });
  };
  return [finding("directory-wrong-size", facts, { ino, fix })];
}

/** Decides between copies that differ, and adds a finding for each. Returns the chosen chunks by their offsets. */
function chooseChunks(
  census: Census,
  directory: Directory,
  mismatches: readonly Mismatch[],
  found: Finding[],
): Map<bigint, Buffer> {
  const { data } = directory;
  const chosen = new Map<bigint, Buffer>();
  for (const mismatch of mismatches) {
    const offsetOf = (slot: number) => mismatch.fileOffset + BigInt(slot) * data.geometry.unit;
    const score = (slot: number, bytes: Buffer) => scoreChunk(census, directory, offsetOf(slot), bytes);
    const verdict = bestReading(
      mismatch,
      (slot, bytes, current) => score(slot, bytes) - score(slot, current),
    );
    for (let slot = 0; slot < mismatch.dataWidth; slot++)
      chosen.set(offsetOf(slot), verdict.units[slot] as Buffer);
    found.push(metadataFinding(data, mismatch, verdict, dropsNames(census, mismatch, verdict)));
  }
  return chosen;
}

async function checkDirectory(
  census: Census,
  { directory, mismatches, chunks }: Loaded,
  found: Finding[],
): Promise<void> {
  const { data, row } = directory;
  const { inodes, volume } = census;
  Object.assign(directory, { children: [], dotDot: undefined, link: undefined, subdirectories: 0 });
  const entries = new EntryChecker(census, directory, found);
  // Damage to the directory itself, which may hide names. Faults of single entries go straight to `found`.
  const structural: Finding[] = [];
  const chosen = chooseChunks(census, directory, mismatches, structural);
  let end = 0n;
  let hasLostChunks = false;
  for await (const batch of chunks) {
    for (const { offset, bytes: read } of batch) {
      const bytes = read && (chosen.get(offset) ?? read);
      if (bytes && isZero(bytes)) continue;
      if (offset > end) structural.push(holeFinding(census, directory, end, offset));
      end = offset + PAGE;
      hasLostChunks ||= !bytes;
      const fault = bytes && checkChunk(census, directory, entries, offset, bytes);
      if (fault) structural.push(fault);
    }
  }
  if (end === 0n) structural.push(holeFinding(census, directory, 0n, PAGE));
  structural.push(...(await sizeFinding(census, directory, max(end, PAGE))));
  // Without its inode, nothing says that a directory ends before the part that is lost.
  const mayGoOn =
    directory.recordedSize === undefined && data.components.lostColumns.length > data.geometry.parity;
  if ((hasLostChunks || mayGoOn) && volume.missing.length > 0) {
    census.seesAllNames = false;
    structural.push(finding("directory-unreadable", undefined, { ino: inodes.ino(row) }));
  }
  // A read error hides no names if mirrors or parity have supplied the bytes.
  if (hasLostChunks) structural.push(...unreadableFindings(data));
  else found.push(...unreadableFindings(data));
  // A directory with damage may really be a file.
  if (structural.length > 0) (inodes.flags[row] as number) |= Flag.doubtful;
  directory.isEmpty = entries.isEmpty && structural.length === 0 && !hasLostChunks;
  for (const one of structural) found.push({ ...one, hidesNames: true });
}

/** Pass 3. Directories whose copies differ come last, when the other names are there as evidence. */
export async function checkDirectories(census: Census): Promise<Finding[]> {
  census.inodes.forgetNames();
  census.dangling.clear();
  Object.assign(census, { nameCount: 0, seesAllNames: true });
  const found: Finding[] = [];
  const disputed: Directory[] = [];
  const meter = new Meter(census.control, "Pass 3: directories", "items", census.directories.size);
  const inOrder = [...census.directories.values()].sort((a, b) => a.row - b.row);
  for await (const loaded of readAhead(inOrder, load)) {
    if (loaded.mismatches.length > 0) disputed.push(loaded.directory);
    else await checkDirectory(census, loaded, found);
    await meter.advance();
  }
  for (const directory of disputed) await checkDirectory(census, await load(directory), found);
  return found;
}
