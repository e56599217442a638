import { beforeNul } from "../util/bytes.js";
import {
  CHUNK_SIZE,
  type DirectoryRecord,
  DOT,
  DOT_DOT,
  hasValidLength,
  isValidName,
  MAX_NAME_LENGTH,
  MIN_RECORD_LENGTH,
  readRecord,
  recordFault,
  recordHeader,
  recordLengthFor,
} from "./directory.js";
import { FileType, typeOfRecord } from "./file-type.js";

const SLASH = 0x2f;
const UNDERSCORE = 0x5f;

/** No volume hands out numbers from 2^40 on, while most stray bytes read as such a number. */
const isLikelyInode = (ino: bigint) => ino < 2n ** 40n;

/** The likely name of a record whose name, or the length of it, is damaged. */
function repairName(chunk: Buffer, { offset, length, name }: DirectoryRecord): Buffer {
  const room = chunk.subarray(offset + recordHeader.size, offset + length).subarray(0, MAX_NAME_LENGTH);
  const lengthIsWrong = name.length === 0 || name.length > room.length || name.at(-1) === 0;
  const bytes = lengthIsWrong ? beforeNul(room) : name;
  return Buffer.from(bytes.map((byte) => (byte === 0 || byte === SLASH ? UNDERSCORE : byte)));
}

/**
 * The live records that can be made out in a damaged chunk. Past a broken length every aligned offset is
 * tried. That brings no deleted name back, since the driver clears the inode number of what it deletes.
 */
export function salvageChunk(
  chunk: Buffer,
  exists: (ino: bigint) => boolean = isLikelyInode,
): DirectoryRecord[] {
  const records: DirectoryRecord[] = [];
  // Where the lengths of the records so far say that the next one starts.
  let expected = 0;
  for (let offset = 0; offset <= CHUNK_SIZE - MIN_RECORD_LENGTH; ) {
    const record = readRecord(chunk, offset);
    const inChain = offset === expected;
    if (inChain && hasValidLength(record)) expected += record.length;
    const isLive = record.ino !== 0n && exists(record.ino);
    const isWhole = !recordFault(record) && typeOfRecord(record.type) !== FileType.unknown;
    let name = record.name;
    if (inChain && hasValidLength(record) && recordFault(record)) name = repairName(chunk, record);
    if (isLive && (inChain || isWhole) && isValidName(name)) {
      records.push({ ...record, name });
      if (!inChain) expected = offset + record.length;
      offset += recordLengthFor(name.length);
    } else {
      offset += 4;
    }
  }
  return records;
}

/** Whether these bytes begin as the directory with this inode number would, though perhaps damaged. */
export function startsDirectory(chunk: Buffer, ino: bigint): boolean {
  if (chunk.length < 2 * MIN_RECORD_LENGTH) return false;
  const first = readRecord(chunk, 0);
  const second = readRecord(chunk, MIN_RECORD_LENGTH);
  const signs = [
    first.ino === ino,
    first.length === MIN_RECORD_LENGTH && first.name.equals(DOT),
    second.name.equals(DOT_DOT),
  ];
  return signs.filter(Boolean).length >= 2;
}
