import type { crc32 as Crc32 } from "node:zlib";
import { EMPTY } from "../util/bytes.js";
import { indexes } from "../util/numbers.js";
import { inodeStruct } from "./inode.js";
import { raw, struct, u8, u16, u32, u64 } from "./struct.js";

const BACKUP_VERSION = 1;
const BackupFlag = { fullLengths: 1, endsInData: 2 } as const;

/** The two layout attributes follow, then the lengths, and a CRC-32. */
export const backupHeader = struct("backup inode", {
  version: u8,
  flags: u8,
  fileLayoutLength: u16,
  directoryLayoutLength: u16,
  lengthCount: u16,
  inode: raw(inodeStruct.size),
});

export interface BackupInode {
  inode: Buffer;
  layouts: { file?: Buffer; directory?: Buffer };
  /** How long the components were, by column. They show what is a hole, and whether the file has changed since. */
  lengths: "full" | bigint[] | undefined;
  /** The file's last byte is known not to be zero. */
  endsInData: boolean;
}

let crc32: typeof Crc32 | undefined;

/** It starts from the inode number, so that a backup inode fits no other object. */
function checksumOf(bytes: Buffer, ino: bigint): number {
  crc32 ??= process.getBuiltinModule("zlib").crc32;
  return crc32(bytes, Number(ino & 0xffffffffn));
}

export function encodeBackup(ino: bigint, { inode, layouts, lengths, endsInData }: BackupInode): Buffer {
  const { file = EMPTY, directory = EMPTY } = layouts;
  const list = Array.isArray(lengths) ? lengths : [];
  const listAt = backupHeader.size + file.length + directory.length;
  const bytes = Buffer.allocUnsafe(listAt + list.length * u64.size + u32.size);
  backupHeader.write(bytes, 0, {
    version: BACKUP_VERSION,
    flags: (lengths === "full" ? BackupFlag.fullLengths : 0) | (endsInData ? BackupFlag.endsInData : 0),
    fileLayoutLength: file.length,
    directoryLayoutLength: directory.length,
    lengthCount: list.length,
    inode,
  });
  file.copy(bytes, backupHeader.size);
  directory.copy(bytes, backupHeader.size + file.length);
  for (const [index, length] of list.entries()) u64.write(bytes, listAt + index * u64.size, length);
  u32.write(bytes, bytes.length - u32.size, checksumOf(bytes.subarray(0, -u32.size), ino));
  return bytes;
}

const isIntact = (ino: bigint, bytes: Buffer) =>
  bytes.length >= backupHeader.size + u32.size &&
  bytes[0] === BACKUP_VERSION &&
  u32.read(bytes, bytes.length - u32.size) === checksumOf(bytes.subarray(0, -u32.size), ino);

/** Undefined for one that is damaged or of another version: it is as good as none. */
export function decodeBackup(ino: bigint, bytes: Buffer | undefined): BackupInode | undefined {
  if (!bytes || !isIntact(ino, bytes)) return undefined;
  const { flags, fileLayoutLength, directoryLayoutLength, lengthCount, inode } = backupHeader.read(bytes, 0);
  const directoryAt = backupHeader.size + fileLayoutLength;
  const listAt = directoryAt + directoryLayoutLength;
  if (listAt + lengthCount * u64.size + u32.size !== bytes.length) return undefined;
  const part = (from: number, to: number) => (to > from ? bytes.subarray(from, to) : undefined);
  const list = indexes(lengthCount).map((index) => u64.read(bytes, listAt + index * u64.size));
  const listedLengths = list.length > 0 ? list : undefined;
  return {
    inode,
    layouts: { file: part(backupHeader.size, directoryAt), directory: part(directoryAt, listAt) },
    lengths: flags & BackupFlag.fullLengths ? "full" : listedLengths,
    endsInData: (flags & BackupFlag.endsInData) !== 0,
  };
}

const INODE_AT = backupHeader.offsetOf("inode");

/**
 * Whether the bytes are an intact backup of this inode, without layouts. Fast, since a check asks it of every
 * inode.
 */
export const isBackupOf = (ino: bigint, bytes: Buffer | undefined, inode: Buffer): boolean =>
  bytes !== undefined &&
  isIntact(ino, bytes) &&
  bytes.readUInt32LE(backupHeader.offsetOf("fileLayoutLength")) === 0 &&
  inode.compare(bytes, INODE_AT, backupHeader.size) === 0;
