import type { Range } from "../util/ranges.js";
import type { Attributes, ListedName, Usage } from "./file-system.js";

/** The messages of <linux/fuse.h>, on a little-endian host. */
export const VERSION = { major: 7, minor: 31, oldestMinor: 23 } as const;
export const ROOT_NODE = 1n;
const OUT_HEADER = 16;
export const MAX_TRANSFER = 1 << 20;
/** A buffer that any request fits. */
export const MESSAGE_SIZE: number = MAX_TRANSFER + 4096;

/** How many requests are served at the same time. */
export const MAX_OVERLAP = 32;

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
  syncfs: 50,
} as const;

const READING: readonly number[] = [
  Opcode.lookup,
  Opcode.getattr,
  Opcode.readlink,
  Opcode.open,
  Opcode.read,
  Opcode.readdir,
  Opcode.readdirplus,
];

/** Whether the next message may be served before this one is answered. */
export const onlyReads = (message: Buffer): boolean => READING.includes(message.readUInt32LE(4));

export const Feature = {
  asyncRead: 1 << 0,
  exportSupport: 1 << 4,
  bigWrites: 1 << 5,
  readdirplus: 1 << 13,
  readdirplusAuto: 1 << 14,
  noOpen: 1 << 17,
  parallelLookups: 1 << 18,
  maxPages: 1 << 22,
  cacheSymlinks: 1 << 23,
  noOpendir: 1 << 24,
  hasSecondWord: 1 << 30,
} as const;

/** Bits 32 and up. The kernel offers `syncfs` only to root, since a server can hold up sync(2) with it. */
export const LaterFeature = { syncfs: 1 << (44 - 32) } as const;

export const Changed = { mode: 1, uid: 2, gid: 4, size: 8, atime: 16, mtime: 32 } as const;
export const OpenFlag = { directIo: 1, keepCache: 2 } as const;
export const RENAME_NOREPLACE = 1;
export const SEEK_DATA = 3;

const ATTRIBUTES_SIZE = 88;
const ENTRY_SIZE = 40 + ATTRIBUTES_SIZE;
const NAME_HEADER = 24;
const SMALL_REPLY = 256;
const BLOCK = 4096n;
/** Nothing changes behind the kernel's back. */
const CACHE_SECONDS = 86400;

const paddedTo8 = (length: number) => (length + 7) & ~7;

/** Builds one reply after another in the same memory. */
export class Reply {
  #bytes = Buffer.allocUnsafeSlow(MESSAGE_SIZE);
  #view = new DataView(this.#bytes.buffer, this.#bytes.byteOffset);
  /** Views of `#bytes`, cached by length: making one takes as long as building a small reply. */
  #smallViews: Buffer[] = [];
  #end = OUT_HEADER;

  /** The bytes after the header. */
  get length(): number {
    return this.#end - OUT_HEADER;
  }

  /** Appends zeros, and gives their offset. */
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

  /** The kernel limits a READ in pages, which may be larger than 4 KiB, and takes a short answer for the file's end. */
  #makeRoom(length: number): void {
    if (this.#end + length <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(this.#end + length);
    this.#bytes.copy(larger, 0, 0, this.#end);
    this.#bytes = larger;
    this.#view = new DataView(larger.buffer, larger.byteOffset);
    this.#smallViews = [];
  }

  /** `read` fills up to `length` bytes in place. */
  async fill(length: number, read: (into: Buffer) => Promise<number>): Promise<void> {
    this.#makeRoom(length);
    const start = this.#end;
    this.#end = start + (await read(this.#bytes.subarray(start, start + length)));
  }

  /** struct fuse_attr. The fields are set one by one for speed, since nearly every reply has them. */
  #attributes(of: Attributes): void {
    const view = this.#view;
    const at = this.#add(ATTRIBUTES_SIZE);
    view.setBigUint64(at, of.ino, true);
    view.setBigUint64(at + 8, of.size, true);
    view.setBigUint64(at + 16, of.blocks, true);
    this.#setTime(at + 24, of.atime);
    this.#setTime(at + 32, of.mtime);
    this.#setTime(at + 40, of.ctime);
    view.setUint32(at + 60, of.mode, true);
    view.setUint32(at + 64, of.links, true);
    view.setUint32(at + 68, of.uid, true);
    view.setUint32(at + 72, of.gid, true);
    view.setUint32(at + 76, of.rdev, true);
    view.setUint32(at + 80, of.blockSize, true);
  }

  #setTime(at: number, seconds: number): void {
    this.#view.setUint32(at, seconds, true);
    this.#view.setInt32(at + 4, Math.floor(seconds / 2 ** 32), true);
  }

  attributes(attributes: Attributes): void {
    this.#view.setUint32(this.#add(16), CACHE_SECONDS, true);
    this.#attributes(attributes);
  }

  /** struct fuse_entry_out. Node 0, without attributes, means "no such name"; in a listing, "not looked up". */
  entry(node: bigint, attributes?: Attributes): void {
    const at = this.#add(ENTRY_SIZE - ATTRIBUTES_SIZE);
    this.#view.setBigUint64(at, node, true);
    this.#view.setUint32(at + 16, CACHE_SECONDS, true);
    this.#view.setUint32(at + 24, CACHE_SECONDS, true);
    if (attributes) this.#attributes(attributes);
    else this.#add(ATTRIBUTES_SIZE);
  }

  name({ ino, next, name, mode }: ListedName): void {
    this.u64(ino, BigInt(next));
    this.u32(name.length, mode >> 12);
    name.copy(this.#bytes, this.#add(paddedTo8(name.length)));
  }

  /** struct fuse_kstatfs. The available blocks are the same as the free ones. */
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
    if (length > SMALL_REPLY) return this.#bytes.subarray(0, length);
    this.#smallViews[length] ??= this.#bytes.subarray(0, length);
    return this.#smallViews[length];
  }
}

const NOTIFY_INVAL_INODE = 2;

/** The message that has the kernel drop these pages of a file. */
export function invalidation(node: bigint, { start, end }: Range): Uint8Array {
  const view = new DataView(new ArrayBuffer(OUT_HEADER + 24));
  view.setUint32(0, view.byteLength, true);
  view.setInt32(4, NOTIFY_INVAL_INODE, true);
  view.setBigUint64(OUT_HEADER, node, true);
  view.setBigInt64(OUT_HEADER + 8, start, true);
  view.setBigInt64(OUT_HEADER + 16, end - start, true);
  return new Uint8Array(view.buffer);
}

/** The room that a name of this length takes in a listing. */
export const listedSize = (nameLength: number, withEntry: boolean): number =>
  (withEntry ? ENTRY_SIZE : 0) + NAME_HEADER + paddedTo8(nameLength);
