import { crc32, deflateRawSync, inflateRawSync } from "node:zlib";
import type { Range } from "../util/ranges.js";
import { CHUNK_SIZE, readRecords } from "./directory.js";
import { FileType, typeOfMode } from "./file-type.js";
import { FIRST_INO, PAGE } from "./ids.js";
import { decodeInode, encodeInode, type Inode, inodeStruct } from "./inode.js";
import { raw, type Struct, struct, u32, u64 } from "./struct.js";

const VERSION = 1;
const MAX_BODY = 16 << 20;
/** The most inode numbers that one record sets aside. */
export const MAX_RESERVED = 16384n;

/** The checksum covers all that follows it. Then come `length` bytes: the body, deflated. */
export const journalHeader = struct("journal record", {
  checksum: u32,
  version: u32,
  sequence: u64,
  length: u32,
});
const summary = struct("journal record", { start: u64, end: u64, names: u64, orphans: u32, entries: u32 });
const number = struct("journal record", { ino: u64 });
const inode = raw(inodeStruct.size);
const entryHeader = struct("journal entry", {
  ino: u64,
  before: inode,
  after: inode,
  busy: u32,
  chunks: u32,
});
const range = struct("journal entry", { start: u64, end: u64 });
const chunk = struct("journal entry", { offset: u64, bytes: raw(CHUNK_SIZE) });

/** What becomes of one inode that existed before. */
export interface JournalEntry {
  ino: bigint;
  before: Inode;
  after: Inode;
  /** Where a file may be written from now on. */
  busy: Range[];
  /** Of a directory. */
  chunks: { offset: bigint; bytes: Buffer }[];
}

/** One commit of a mount: all that is needed to finish it, and to clear away what may follow it. */
export interface JournalRecord {
  sequence: bigint;
  /** The inode numbers that may be taken from now on. None of them has a name. */
  reserved: Range;
  /** How many names the volume has, for the counters. */
  names: bigint;
  /** The orphan list: inodes that have lost their last name. */
  orphans: bigint[];
  entries: JournalEntry[];
}

export function encodeJournalRecord({ sequence, reserved, names, orphans, entries }: JournalRecord): Buffer {
  const parts = [
    summary.encode({ ...reserved, names, orphans: orphans.length, entries: entries.length }),
    ...orphans.map((ino) => number.encode({ ino })),
    ...entries.flatMap(({ ino, before, after, busy, chunks }) => [
      entryHeader.encode({
        ino,
        before: encodeInode(before),
        after: encodeInode(after),
        busy: busy.length,
        chunks: chunks.length,
      }),
      ...busy.map(range.encode),
      ...chunks.map(chunk.encode),
    ]),
  ];
  const body = deflateRawSync(Buffer.concat(parts), { level: 1 });
  const header = journalHeader.encode({ checksum: 0, version: VERSION, sequence, length: body.length });
  const bytes = Buffer.concat([header, body]);
  u32.write(bytes, 0, crc32(bytes.subarray(u32.size)));
  return bytes;
}

function bodyOf(bytes: Buffer): Buffer {
  const { checksum, version, length } = journalHeader.decode(bytes);
  const end = journalHeader.size + length;
  if (checksum !== crc32(bytes.subarray(u32.size, end))) throw journalHeader.error("checksum", "is wrong");
  if (version !== VERSION) throw journalHeader.error("version", `is ${version}, not ${VERSION}`);
  try {
    return inflateRawSync(bytes.subarray(journalHeader.size, end), { maxOutputLength: MAX_BODY });
  } catch {
    throw journalHeader.error("length", "the body does not inflate");
  }
}

export function decodeJournalRecord(bytes: Buffer): JournalRecord {
  let rest = bodyOf(bytes);
  const take = <T>(structure: Struct<T>): T => {
    const value = structure.decode(rest);
    rest = rest.subarray(structure.size);
    return value;
  };
  const several = <T>(count: number, next: () => T): T[] => {
    const values: T[] = [];
    while (values.length < count) values.push(next());
    return values;
  };
  const takeEntry = (): JournalEntry => {
    const header = take(entryHeader);
    const before = decodeInode(header.before);
    const after = decodeInode(header.after);
    const busy = several(header.busy, () => take(range));
    const chunks = several(header.chunks, () => take(chunk));
    for (const { offset, bytes } of chunks) {
      if (typeOfMode(after.mode) !== FileType.directory || offset % PAGE !== 0n || offset + PAGE > after.size)
        throw chunk.error("offset", `${offset} is that of no chunk`);
      readRecords(bytes);
    }
    return { ino: header.ino, before, after, busy, chunks };
  };
  const { start, end, names, orphans, entries } = take(summary);
  if (start < FIRST_INO || end < start || end - start > MAX_RESERVED)
    throw summary.error("end", `${start} to ${end} are no numbers to set aside`);
  return {
    sequence: journalHeader.decode(bytes).sequence,
    reserved: { start, end },
    names,
    orphans: several(orphans, () => take(number).ino),
    entries: several(entries, takeEntry),
  };
}
