import {
  closeSync,
  constants,
  fstatSync,
  ftruncateSync,
  lstatSync,
  mkdirSync,
  openSync,
  readvSync,
  unlinkSync,
} from "node:fs";
import { IN_FLIGHT } from "../../util/concurrency.js";
import { errnoOf } from "../../util/errors.js";
import { dataExtents, syncFileSystem, syncPath, writeFully } from "../../util/files.js";
import type { Range } from "../../util/ranges.js";
import { notFound, OsdError } from "../errors.js";
import type { StoreRecords } from "../osd.js";
import { bucketPath, dataFilePath } from "./folder.js";

/** Of one store, enough for the commands in flight; and of all together, well within any limit of the system. */
const OPEN_FILES = { each: IN_FLIGHT + 8, all: 512 };
let openInAll = 0;
/** With more changed files than this, one syncfs is cheaper than an fsync of each. */
const SYNC_EACH_LIMIT = 64;
const IOV_MAX = 1024;
const LAST_POSITION = BigInt(Number.MAX_SAFE_INTEGER);
// A symlink must not lead out of the store, nor a FIFO block us.
const GUARDS = constants.O_NOFOLLOW | constants.O_NONBLOCK;
const NO_PLAIN_FILE = ["ENOENT", "ENOTDIR", "ELOOP", "EISDIR", "ENXIO"];

/** The files under dfiles/, which hold the objects' data. */
export class DataFiles {
  readonly #open = new Map<string, number>();
  /** A read mostly follows a stat, and then needs no second one. */
  readonly #seenPlain = new Set<string>();
  readonly #unsynced = new Set<string>();

  constructor(
    private readonly address: string,
    private readonly root: string,
    private readonly writable: boolean,
  ) {}

  #remember(path: string, fd: number): number {
    for (const oldest of this.#open.keys()) {
      if (this.#open.size < OPEN_FILES.each && openInAll < OPEN_FILES.all) break;
      this.#forget(oldest);
    }
    this.#open.set(path, fd);
    openInAll++;
    return fd;
  }

  #forget(path: string): void {
    const fd = this.#open.get(path);
    if (fd === undefined) return;
    this.#open.delete(path);
    openInAll--;
    closeSync(fd);
  }

  #fd(pid: bigint, oid: bigint, changing = false): number {
    const path = dataFilePath(this.root, pid, oid);
    let fd = this.#open.get(path);
    if (fd === undefined) {
      try {
        fd = openSync(path, (this.writable ? constants.O_RDWR : constants.O_RDONLY) | GUARDS);
      } catch (error) {
        throw NO_PLAIN_FILE.includes(errnoOf(error) ?? "") ? notFound(this.address, pid, oid) : error;
      }
      if (!this.#seenPlain.delete(path) && !fstatSync(fd).isFile()) {
        closeSync(fd);
        throw notFound(this.address, pid, oid);
      }
      this.#remember(path, fd);
    }
    if (changing) this.#unsynced.add(path);
    return fd;
  }

  #position(offset: bigint): number {
    if (offset > LAST_POSITION)
      throw new OsdError("io", this.address, `offset ${offset} is too large for a store`);
    return Number(offset);
  }

  stat(pid: bigint, oid: bigint): { file: StoreRecords["file"]; length: bigint } {
    const path = dataFilePath(this.root, pid, oid);
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (this.#seenPlain.size >= OPEN_FILES.all) this.#seenPlain.clear();
    if (!this.writable && stats?.isFile()) this.#seenPlain.add(path);
    return stats?.isFile()
      ? { file: true, length: BigInt(stats.size) }
      : { file: stats ? "foreign" : false, length: 0n };
  }

  /** False if the file exists already. */
  create(pid: bigint, oid: bigint): boolean {
    const [path, bucket] = [dataFilePath(this.root, pid, oid), bucketPath(this.root, oid)];
    try {
      this.#remember(path, openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL, 0o666));
    } catch (error) {
      if (errnoOf(error) === "EEXIST") return false;
      // Copies and archives often drop empty folders.
      if (errnoOf(error) !== "ENOENT" || !mkdirSync(bucket, { recursive: true })) throw error;
      this.#unsynced.add(`${this.root}/dfiles`).add(this.root);
      return this.create(pid, oid);
    }
    this.#unsynced.add(path).add(bucket);
    return true;
  }

  remove(pid: bigint, oid: bigint): void {
    const path = dataFilePath(this.root, pid, oid);
    this.#forget(path);
    unlinkSync(path);
    this.#unsynced.add(bucketPath(this.root, oid)).delete(path);
  }

  read(pid: bigint, oid: bigint, offset: bigint, buffers: readonly Buffer[]): number {
    const fd = this.#fd(pid, oid);
    if (offset > LAST_POSITION) return 0;
    let total = 0;
    for (let rest = buffers.filter(({ length }) => length > 0); rest.length > 0; ) {
      let got = readvSync(fd, rest.slice(0, IOV_MAX), Number(offset) + total);
      if (got === 0) break;
      total += got;
      rest = rest.flatMap((buffer) => {
        const filled = Math.min(got, buffer.length);
        got -= filled;
        return filled === buffer.length ? [] : buffer.subarray(filled);
      });
    }
    return total;
  }

  extents(pid: bigint, oid: bigint): Range[] {
    return dataExtents(this.#fd(pid, oid));
  }

  write(pid: bigint, oid: bigint, offset: bigint, data: Buffer): void {
    writeFully(this.#fd(pid, oid, true), data, this.#position(offset));
  }

  truncate(pid: bigint, oid: bigint, length: bigint): void {
    ftruncateSync(this.#fd(pid, oid, true), this.#position(length));
  }

  sync(): void {
    const allAtOnce = this.#unsynced.size > SYNC_EACH_LIMIT && syncFileSystem(`${this.root}/dfiles`);
    if (!allAtOnce) for (const path of this.#unsynced) syncPath(path);
    this.#unsynced.clear();
  }

  close(): void {
    for (const path of this.#open.keys()) this.#forget(path);
    this.#unsynced.clear();
  }
}
