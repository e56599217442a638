import { isZero } from "../util/bytes.js";
import { FormatError } from "./errors.js";
import { FileType } from "./file-type.js";
import { PAGE_SIZE } from "./ids.js";
import { struct, u8, u16, u64 } from "./struct.js";

export const CHUNK_SIZE: number = PAGE_SIZE;
export const MAX_NAME_LENGTH = 255;
export const MIN_RECORD_LENGTH = 16;
export const DOT: Buffer = Buffer.from(".");
export const DOT_DOT: Buffer = Buffer.from("..");

/** The name follows. An inode number of 0 marks a free record. */
export const recordHeader = struct("directory record", { ino: u64, length: u16, nameLength: u8, type: u8 });

export interface DirectoryEntry {
  ino: bigint;
  /** A `FileType`, unless damaged. */
  type: number;
  name: Buffer;
}

export interface DirectoryRecord extends DirectoryEntry {
  /** Within the chunk. */
  offset: number;
  length: number;
  /** What follows the name, unless that is all zeros. The driver leaves old names there. */
  slack?: Buffer;
}

export const recordLengthFor = (nameLength: number): number => (recordHeader.size + nameLength + 3) & ~3;

export const isDots = (name: Buffer): boolean =>
  name[0] === 0x2e && (name.length === 1 || (name.length === 2 && name[1] === 0x2e));

export function isValidName(name: Buffer): boolean {
  for (let at = 0; at < name.length; at++) if (name[at] === 0 || name[at] === 0x2f) return false;
  return name.length > 0 && name.length <= MAX_NAME_LENGTH;
}

/** Reads by hand, since a check reads every record. Nothing is validated. */
export function readRecord(chunk: Buffer, offset: number): DirectoryRecord {
  const nameAt = offset + recordHeader.size;
  return {
    ino: chunk.readBigUInt64LE(offset),
    type: chunk[offset + 11] as number,
    name: chunk.subarray(nameAt, nameAt + (chunk[offset + 10] as number)),
    offset,
    length: chunk.readUInt16LE(offset + 8),
  };
}

/** Whether the record's length leads to a place where another record can start, or to the chunk's end. */
export function hasValidLength({ offset, length }: DirectoryRecord): boolean {
  const rest = CHUNK_SIZE - offset - length;
  return length >= MIN_RECORD_LENGTH && length % 4 === 0 && (rest === 0 || rest >= MIN_RECORD_LENGTH);
}

export function recordFault(record: DirectoryRecord): [field: string, reason: string] | undefined {
  const { ino, name, length } = record;
  if (!hasValidLength(record))
    return ["length", `${length} is not a multiple of 4, from 16, that fits the chunk`];
  if (recordLengthFor(name.length) > length)
    return ["nameLength", `${name.length} does not fit ${length} bytes`];
  if (ino === 0n || isValidName(name)) return undefined;
  return name.length === 0 ? ["nameLength", "is 0"] : ["name", "holds a slash or a NUL"];
}

/** Every record, the free ones too, without their slack. */
export function readRecords(chunk: Buffer): DirectoryRecord[] {
  if (chunk.length !== CHUNK_SIZE)
    throw new FormatError("directory chunk", "length", `is ${chunk.length}, not 4096`);
  const records: DirectoryRecord[] = [];
  for (let offset = 0; offset < CHUNK_SIZE; ) {
    const record = readRecord(chunk, offset);
    const isTruncated = record.name.length !== chunk[offset + 10];
    const fault = isTruncated ? (["nameLength", "reaches past the chunk"] as const) : recordFault(record);
    if (fault) throw new FormatError(`${recordHeader.name} at ${offset}`, fault[0], fault[1]);
    records.push(record);
    offset += record.length;
  }
  return records;
}

export function writeRecord(chunk: Buffer, record: DirectoryRecord): void {
  const { ino, length, type, name, offset } = record;
  recordHeader.write(chunk, offset, { ino, length, nameLength: name.length, type });
  name.copy(chunk, offset + recordHeader.size);
}

export function decodeChunk(chunk: Buffer): DirectoryRecord[] {
  return readRecords(chunk).map((record) => {
    const { offset, name, length } = record;
    const slack = chunk.subarray(offset + recordHeader.size + name.length, offset + length);
    return isZero(slack) ? record : { ...record, slack };
  });
}

export function encodeChunk(records: readonly DirectoryRecord[]): Buffer {
  const chunk = Buffer.alloc(CHUNK_SIZE);
  for (const record of records) {
    writeRecord(chunk, record);
    record.slack?.copy(chunk, record.offset + recordHeader.size + record.name.length);
  }
  readRecords(chunk);
  return chunk;
}

/** The entries in order, in as few chunks as hold them, and at least one. */
export function packChunks(entries: Iterable<DirectoryEntry>): Buffer[] {
  const chunks = [Buffer.alloc(CHUNK_SIZE)];
  let last = 0;
  let end = 0;
  // The last record of a chunk reaches to its end.
  const finish = () =>
    (chunks.at(-1) as Buffer).writeUInt16LE(CHUNK_SIZE - last, last + recordHeader.offsetOf("length"));
  for (const { ino, type, name } of entries) {
    if (!isValidName(name))
      throw new FormatError(recordHeader.name, "name", "is not 1 to 255 bytes without / and NUL");
    const length = recordLengthFor(name.length);
    if (end + length > CHUNK_SIZE) {
      finish();
      chunks.push(Buffer.alloc(CHUNK_SIZE));
      end = 0;
    }
    writeRecord(chunks.at(-1) as Buffer, { ino, type, name, offset: end, length });
    last = end;
    end = end + length;
  }
  finish();
  return chunks;
}

export function dotEntries(
  self: bigint,
  parent: bigint,
  type: FileType = FileType.directory,
): DirectoryEntry[] {
  return [
    { ino: self, type, name: DOT },
    { ino: parent, type, name: DOT_DOT },
  ];
}

const lengthAt = (chunk: Buffer, offset: number) =>
  (chunk[offset + 8] as number) | ((chunk[offset + 9] as number) << 8);

function isFree(chunk: Buffer, offset: number): boolean {
  for (let at = offset; at < offset + 8; at++) if (chunk[at] !== 0) return false;
  return true;
}

/** How much of a record's length cannot be given to a new one. Nothing may come between "." and "..". */
function usedAt(chunk: Buffer, offset: number): number {
  if (isFree(chunk, offset)) return 0;
  const nameLength = chunk[offset + 10] as number;
  const isDot = nameLength === 1 && chunk[offset + recordHeader.size] === DOT[0];
  return isDot ? lengthAt(chunk, offset) : recordLengthFor(nameLength);
}

/** The length of the longest record that a valid chunk has room for. */
export function largestGap(chunk: Buffer): number {
  let largest = 0;
  for (let offset = 0; offset < CHUNK_SIZE; offset += lengthAt(chunk, offset))
    largest = Math.max(largest, lengthAt(chunk, offset) - usedAt(chunk, offset));
  return largest;
}

/** Puts the entry into free space of a valid chunk, and gives its record. Undefined if there is no room. */
export function insertEntry(chunk: Buffer, { ino, type, name }: DirectoryEntry): DirectoryRecord | undefined {
  for (let offset = 0; offset < CHUNK_SIZE; offset += lengthAt(chunk, offset)) {
    const used = usedAt(chunk, offset);
    const length = lengthAt(chunk, offset) - used;
    if (length < recordLengthFor(name.length)) continue;
    if (used > 0) chunk.writeUInt16LE(used, offset + 8);
    const record = { ino, type, name, offset: offset + used, length };
    writeRecord(chunk, record);
    return record;
  }
  return undefined;
}

/** Clears the record at this offset of a valid chunk. As in the driver, the one before it takes its room. */
export function deleteRecord(chunk: Buffer, offset: number): void {
  const end = offset + lengthAt(chunk, offset);
  let previous = 0;
  while (previous + lengthAt(chunk, previous) < offset) previous += lengthAt(chunk, previous);
  chunk.fill(0, offset, end);
  chunk.writeUInt16LE(end - previous, previous + 8);
}
