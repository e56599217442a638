export interface Attributes {
  ino: bigint;
  mode: number;
  links: number;
  uid: number;
  gid: number;
  /** Major and minor, packed as Linux does. */
  rdev: number;
  size: bigint;
  /** Of 512 bytes. */
  blocks: bigint;
  /** The best size for a read or write. */
  blockSize: number;
  /** In whole seconds. */
  atime: number;
  mtime: number;
  ctime: number;
}

export type AttributeChanges = Partial<Pick<Attributes, "mode" | "uid" | "gid" | "size" | "atime" | "mtime">>;

export type Owner = Partial<Pick<Attributes, "uid" | "gid">>;

export interface NewFile {
  /** The type and the permissions. */
  mode: number;
  uid: number;
  gid: number;
  rdev?: number;
  /** Of a symlink. */
  target?: Buffer;
}

export interface ListedName {
  name: Buffer;
  ino: bigint;
  /** The type bits of the mode, or 0 if they are not known. */
  mode: number;
  /** Where a listing goes on after this name. */
  next: number;
  attributes?: Attributes;
}

export interface Usage {
  bytes: bigint;
  freeBytes: bigint;
  files: bigint;
  freeFiles: bigint;
  nameLength: number;
}

/**
 * What is served to the kernel, which checks permissions itself, and caches on the understanding that nothing
 * else changes the files. An error's `code`, such as "ENOENT", becomes the errno.
 */
export interface FileSystem {
  /** No other inode may have the number 1. */
  readonly root: bigint;
  readonly isReadOnly: boolean;
  /** Its reads wait for a network, and so gain from running side by side. */
  readonly isRemote?: boolean;
  /** The times that it can hold. One that a program sets outside them is clamped, as Linux does. */
  readonly timeRange?: { earliest: number; latest: number };

  lookup(directory: bigint, name: Buffer): Promise<Attributes | undefined>;
  stat(ino: bigint): Promise<Attributes>;
  /** Up to `limit` names from a position on, with "." and "..". Position 0 is the start. */
  list(directory: bigint, from: number, limit: number, withAttributes?: boolean): Promise<ListedName[]>;
  readlink(ino: bigint): Promise<Buffer>;
  /** Gives the number of bytes, which is less than `into` holds only at the file's end. */
  read(ino: bigint, offset: bigint, into: Buffer): Promise<number>;
  seek(ino: bigint, offset: bigint, wanted: "data" | "hole"): Promise<bigint>;
  /** Whether reads may fail in parts of the file, its end included. Asked only where nothing can be written. */
  isDamaged(ino: bigint): Promise<boolean>;
  usage(): Promise<Usage>;

  make(directory: bigint, name: Buffer, file: NewFile): Promise<Attributes>;
  link(ino: bigint, directory: bigint, name: Buffer): Promise<Attributes>;
  unlink(directory: bigint, name: Buffer): Promise<void>;
  rmdir(directory: bigint, name: Buffer): Promise<void>;
  rename(directory: bigint, name: Buffer, newDirectory: bigint, newName: Buffer): Promise<void>;
  change(ino: bigint, changes: AttributeChanges): Promise<Attributes>;
  /** `bytes` may be reused once this has resolved. */
  write(ino: bigint, offset: bigint, bytes: Buffer): Promise<void>;
  sync(): Promise<void>;

  /** An inode outlives its last name until it has been released as often as it was retained. */
  retain(ino: bigint): void;
  release(ino: bigint, count?: number): void;
}
