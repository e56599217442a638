import type { Attributes, ListedName, Usage } from "./file-system.js";

/** The messages of <linux/fuse.h>, on a little-endian host. */
export const VERSION = { major: 7, minor: 31, oldestMinor: 23 } as const;
export const ROOT_NODE = 1n;
export const IN_HEADER = 40;
export const OUT_HEADER = 16;
export const MAX_TRANSFER = 1 << 20;
/** A buffer that any message fits. */
export const MESSAGE_SIZE: number = MAX_TRANSFER + 4096;

export const Opcode = {
  lookup: 1,
  forget: 2,
  getattr: 3,
  setattr: 4,
  readlink: 5,
  symlink: 6,
  mknod: 8,
  mkdir: 9,
  unlink: 10,
  rmdir: 11,
  rename: 12,
  link: 13,
  open: 14,
  read: 15,
  write: 16,
  statfs: 17,
  release: 18,
  fsync: 20,
  init: 26,
  opendir: 27,
  readdir: 28,
  releasedir: 29,
  fsyncdir: 30,
  interrupt: 36,
  destroy: 38,
  batchForget: 42,
  readdirplus: 44,
  rename2: 45,
  lseek: 46,
} as const;

export const Feature = {
  asyncRead: 1 << 0,
  bigWrites: 1 << 5,
  readdirplus: 1 << 13,
  readdirplusAuto: 1 << 14,
  noOpen: 1 << 17,
  maxPages: 1 << 22,
  cacheSymlinks: 1 << 23,
  noOpendir: 1 << 24,
} as const;

export const Changed = { mode: 1, uid: 2, gid: 4, size: 8, atime: 16, mtime: 32 } as const;
export const OpenFlag = { directIo: 1, keepCache: 2 } as const;
export const RENAME_NOREPLACE = 1;
export const SEEK_DATA = 3;

const ATTRIBUTES_SIZE = 88;
const ENTRY_SIZE = 40 + ATTRIBUTES_SIZE;
const NAME_HEADER = 24;
const BLOCK = 4096n;
/** Nothing changes behind the kernel's back. */
const CACHE_SECONDS = 86400;

/** Builds one reply after another in the same memory. */
export class Reply {
  readonly #bytes = Buffer.allocUnsafeSlow(MESSAGE_SIZE);
  readonly #view = new DataView(this.#bytes.buffer, this.#bytes.byteOffset);
  #end = OUT_HEADER;

  /** The bytes after the header. */
  get length(): number {
    return this.#end - OUT_HEADER;
  }

  /** Adds zeros, and gives their place. */
  #add(length: number): number {
    const start = this.#end;
    this.#end += length;
    for (let at = start; at < this.#end; at += 4) this.#view.setUint32(at, 0);
    return start;
  }

  u32(...values: number[]): void {
    for (const value of values) this.#view.setUint32(this.#add(4), value, true);
  }

  u64(...values: bigint[]): void {
    for (const value of values) this.#view.setBigUint64(this.#add(8), value, true);
  }

  bytes(bytes: Buffer): void {
    this.#end += bytes.copy(this.#bytes, this.#end);
  }

  /** `read` fills up to `length` bytes in place. */
  async fill(length: number, read: (into: Buffer) => Promise<number>): Promise<void> {
    const start = this.#end;
    this.#end = start + (await read(this.#bytes.subarray(start, start + Math.min(length, MAX_TRANSFER))));
  }

  #attributes(of: Attributes): void {
    this.u64(of.ino, of.size, of.blocks, BigInt(of.atime), BigInt(of.mtime), BigInt(of.ctime));
    this.u32(0, 0, 0, of.mode, of.links, of.uid, of.gid, of.rdev, of.blockSize, 0);
  }

  attributes(attributes: Attributes): void {
    this.u32(CACHE_SECONDS, 0, 0, 0);
    this.#attributes(attributes);
  }

  /** Node 0, without attributes, says that the name does not exist; in a listing, it says nothing. */
  entry(node: bigint, attributes?: Attributes): void {
    this.u64(node);
    this.u32(0, 0, CACHE_SECONDS, 0, CACHE_SECONDS, 0, 0, 0);
    if (attributes) this.#attributes(attributes);
    else this.#add(ATTRIBUTES_SIZE);
  }

  name({ ino, next, name, mode }: ListedName): void {
    this.u64(ino, BigInt(next));
    this.u32(name.length, mode >> 12);
    name.copy(this.#bytes, this.#add((name.length + 7) & ~7));
  }

  usage({ bytes, freeBytes, files, freeFiles, nameLength }: Usage): void {
    this.u64(bytes / BLOCK, freeBytes / BLOCK, freeBytes / BLOCK, files, freeFiles);
    this.u32(Number(BLOCK), nameLength, Number(BLOCK), 0, 0, 0, 0, 0, 0, 0);
  }

  /** The message, valid until the next is begun. With an errno it has no body. */
  finish(unique: bigint, errno = 0): Buffer {
    const length = errno === 0 ? this.#end : OUT_HEADER;
    this.#end = OUT_HEADER;
    this.#view.setUint32(0, length, true);
    this.#view.setInt32(4, -errno, true);
    this.#view.setBigUint64(8, unique, true);
    return this.#bytes.subarray(0, length);
  }
}

/** The room that a name of this length takes in a listing. */
export const listedSize = (nameLength: number, withEntry: boolean): number =>
  (withEntry ? ENTRY_SIZE : 0) + NAME_HEADER + ((nameLength + 7) & ~7);

/** A message from the kernel. Offsets count from the end of its header. */
export class Request {
  readonly opcode: number;
  readonly unique: bigint;
  readonly node: bigint;

  constructor(private readonly message: Buffer) {
    this.opcode = message.readUInt32LE(4);
    this.unique = message.readBigUInt64LE(8);
    this.node = message.readBigUInt64LE(16);
  }

  get owner(): { uid: number; gid: number } {
    return { uid: this.message.readUInt32LE(24), gid: this.message.readUInt32LE(28) };
  }

  u32(at: number): number {
    return this.message.readUInt32LE(IN_HEADER + at);
  }

  u64(at: number): bigint {
    return this.message.readBigUInt64LE(IN_HEADER + at);
  }

  time(at: number): number {
    return Number(this.message.readBigInt64LE(IN_HEADER + at));
  }

  bytes(at: number, length: number): Buffer {
    return this.message.subarray(IN_HEADER + at, IN_HEADER + at + length);
  }

  name(at: number): Buffer {
    return this.message.subarray(IN_HEADER + at, this.message.indexOf(0, IN_HEADER + at));
  }
}
