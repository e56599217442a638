import { constants, fstatSync, ftruncateSync, readvSync, unlinkSync } from "node:fs";
import { dataExtents, writeFully } from "../../host/files.js";
import { errnoOf } from "../../util/errors.js";
import type { Range } from "../../util/ranges.js";
import { describeObject, notFound, OsdError } from "../errors.js";
import { denialAdvice } from "./denial.js";
import { faultText, isDenied, isUnreadable, readTwice } from "./file-errors.js";
import type { FileLayout, FileState } from "./file-layout.js";
import { OpenFiles } from "./open-files.js";
import { Unsynced } from "./unsynced.js";

const IOV_MAX = 1024;
const LAST_POSITION = BigInt(Number.MAX_SAFE_INTEGER);
// A symlink must not lead out of the store, nor a FIFO block us.
export const SAFE_OPEN_FLAGS = constants.O_NOFOLLOW | constants.O_NONBLOCK;
export const CREATION_FLAGS = constants.O_RDWR | constants.O_CREAT | constants.O_EXCL;
const NO_PLAIN_FILE = ["ENOENT", "ENOTDIR", "ELOOP", "EISDIR", "ENXIO"];

/** What is left of `buffers` after their first `count` bytes. */
function skipBytes(buffers: readonly Buffer[], count: number): Buffer[] {
  const rest: Buffer[] = [];
  let toSkip = count;
  for (const buffer of buffers) {
    const skipped = Math.min(toSkip, buffer.length);
    toSkip -= skipped;
    if (skipped < buffer.length) rest.push(buffer.subarray(skipped));
  }
  return rest;
}

function readFully(fd: number, buffers: readonly Buffer[], position: number): number {
  let total = 0;
  let rest = buffers.filter(({ length }) => length > 0);
  while (rest.length > 0) {
    const got = readvSync(fd, rest.length > IOV_MAX ? rest.slice(0, IOV_MAX) : rest, position + total);
    if (got === 0) break;
    total += got;
    if (rest.length === 1 && got === rest[0]?.length) break;
    rest = skipBytes(rest, got);
  }
  return total;
}

/** The files under dfiles/, which hold the objects' data. */
export class DataFiles {
  readonly #open = new OpenFiles((path, error) => this.unsynced.noteFailedClose(path, error));
  readonly unsynced: Unsynced;

  constructor(
    private readonly address: string,
    private readonly layout: FileLayout,
    private readonly writable: boolean,
  ) {
    this.unsynced = new Unsynced(layout, (path) => this.#open.get(path, true));
  }

  /** Runs `work` on a data file's path, and turns a failure of that one file into an error about its object. */
  #withPath<T>(pid: bigint, oid: bigint, work: (path: string) => T): T {
    const path = this.layout.pathOf(pid, oid);
    try {
      return work(path);
    } catch (cause) {
      const isMissing = NO_PLAIN_FILE.includes(errnoOf(cause) ?? "");
      if (isMissing && this.layout.stateOf(pid, oid) !== "unreadable") throw notFound(this.address, pid, oid);
      if (!isMissing && !isUnreadable(cause)) throw cause;
      const name = path.slice(this.layout.folder.root.length + 1);
      const message = `${describeObject(pid, oid)}, in ${name}: ${faultText(cause)}`;
      throw new OsdError("medium", this.address, message, {
        cause,
        hint: isDenied(cause) ? denialAdvice() : undefined,
      });
    }
  }

  #withDescriptor<T>(pid: bigint, oid: bigint, changing: boolean, work: (fd: number) => T): T {
    const use = (path: string) => {
      let fd = this.#open.get(path, changing);
      if (fd === undefined) {
        try {
          fd = this.#open.open(
            path,
            (this.writable ? constants.O_RDWR : constants.O_RDONLY) | SAFE_OPEN_FLAGS,
          );
        } catch (error) {
          // A writer may still read a file that it is not allowed to change.
          const mayTryReadOnly = this.writable && !changing && isDenied(error);
          if (!mayTryReadOnly) throw error;
          fd = this.#open.open(path, constants.O_RDONLY | SAFE_OPEN_FLAGS);
        }
        if (!fstatSync(fd).isFile()) {
          this.#open.forget(path);
          throw notFound(this.address, pid, oid);
        }
      }
      if (changing) this.unsynced.add(path);
      return work(fd);
    };
    return this.#withPath(pid, oid, changing ? use : (path) => readTwice(() => use(path)));
  }

  #position(offset: bigint): number {
    if (offset > LAST_POSITION)
      throw new OsdError("io", this.address, `offset ${offset} is too large for a store`);
    return Number(offset);
  }

  stat(pid: bigint, oid: bigint): FileState {
    return this.layout.stateOf(pid, oid);
  }

  /** Copies and archives often drop empty folders. False if it was there. */
  makeFolder(pid: bigint, oid: bigint): boolean {
    return this.layout.folder.makeFolder(this.layout.folderOf(pid, oid), (parent) =>
      this.unsynced.add(parent),
    );
  }

  /** False if the file exists already. */
  create(pid: bigint, oid: bigint): boolean {
    return this.#withPath(pid, oid, (path) => {
      try {
        this.#open.open(path, CREATION_FLAGS);
      } catch (error) {
        if (errnoOf(error) === "EEXIST") return false;
        if (errnoOf(error) !== "ENOENT" || !this.makeFolder(pid, oid)) throw error;
        return this.create(pid, oid);
      }
      this.noteCreated(pid, oid, path);
      return true;
    });
  }

  noteCreated(pid: bigint, oid: bigint, path: string): void {
    this.unsynced.add(path);
    this.unsynced.add(this.layout.folderOf(pid, oid));
    this.layout.folder.adopt(path);
  }

  remove(pid: bigint, oid: bigint): void {
    this.#withPath(pid, oid, (path) => {
      this.#open.forget(path);
      unlinkSync(path);
      this.unsynced.delete(path);
      this.unsynced.add(this.layout.folderOf(pid, oid));
    });
  }

  read(pid: bigint, oid: bigint, offset: bigint, buffers: readonly Buffer[]): number {
    return this.#withDescriptor(pid, oid, false, (fd) =>
      offset > LAST_POSITION ? 0 : readFully(fd, buffers, Number(offset)),
    );
  }

  extents(pid: bigint, oid: bigint): Range[] {
    return this.#withDescriptor(pid, oid, false, dataExtents);
  }

  write(pid: bigint, oid: bigint, offset: bigint, data: Buffer): void {
    this.#withDescriptor(pid, oid, true, (fd) => writeFully(fd, data, this.#position(offset)));
  }

  truncate(pid: bigint, oid: bigint, length: bigint): void {
    this.#withDescriptor(pid, oid, true, (fd) => ftruncateSync(fd, this.#position(length)));
  }

  close(): void {
    this.#open.close();
    this.unsynced.close();
  }
}
