import * as fs from "node:fs";
import { resolve } from "node:path";
import { FileType, isDevice, PERMISSION_BITS, typeName } from "../format/file-type.js";
import { PAGE_SIZE } from "../format/ids.js";
import { decodeDeviceNumber, type Inode } from "../format/inode.js";
import { isZero } from "../util/bytes.js";
import { ExofsError, errnoOf, reasonOf } from "../util/errors.js";
import { makeNode, rawPath, syncFileSystem, writeFully } from "../util/files.js";
import { type Content, type Item, ItemError, type Sink } from "./sink.js";

/** A longer path is continued from an open directory, to stay within PATH_MAX. */
const LONG_PATH = 3500;
/** These would fail every file that follows too. */
const FATAL = ["ENOSPC", "EDQUOT", "EROFS", "EIO"];
const SET_ID_BITS = 0o6000;
const NO_ID = 0xffffffff;

const refused = (reason: string) => new ItemError({ kind: "refused", reason });

function asItemError(error: unknown): unknown {
  const errno = errnoOf(error);
  if (errno === undefined || FATAL.includes(errno)) return error;
  return refused(errno === "EEXIST" ? "it exists in the destination" : reasonOf(error));
}

/** Pages of zeros become holes. Gives the end of what was written. */
function writeSparsely(fd: number, offset: number, bytes: Buffer): number {
  let [start, end] = [0, 0];
  const flush = () => writeFully(fd, bytes.subarray(start, end), offset + start);
  for (let at = 0; at < bytes.length; at += PAGE_SIZE) {
    if (bytes[at] === 0 && isZero(bytes.subarray(at, at + PAGE_SIZE))) continue;
    if (at > end) {
      flush();
      start = at;
    }
    end = Math.min(bytes.length, at + PAGE_SIZE);
  }
  flush();
  return end > 0 ? offset + end : 0;
}

async function writeContent(fd: number, size: bigint, { blocks }: Content): Promise<void> {
  if (size > Number.MAX_SAFE_INTEGER) throw refused(`a size of ${size} bytes is too large`);
  let end = 0;
  for await (const { offset, bytes } of blocks) end = writeSparsely(fd, Number(offset), bytes) || end;
  if (end < size) fs.ftruncateSync(fd, Number(size));
}

/**
 * Extracts into a folder. Every name is created exclusively, and only real directories are entered, so no
 * symlink is ever followed. Paths are in latin1.
 */
export class FolderSink implements Sink {
  readonly #stack: { path: string; isOurs: boolean }[] = [];
  readonly #anchors: number[] = [];
  /** Modes that would lock us out before the last hard link is made. */
  readonly #lastModes: [string, number][] = [];
  readonly #isRoot = process.geteuid?.() === 0;
  readonly #top: string;

  constructor(
    folder: string,
    private readonly force: boolean,
  ) {
    this.#top = resolve(folder);
    if (fs.statSync(this.#top, { throwIfNoEntry: false })?.isDirectory() === false)
      throw new ExofsError(`${folder} is not a folder`);
    fs.mkdirSync(this.#top, { recursive: true });
    const path = fs.realpathSync.native(this.#top, "latin1");
    this.#stack.push({ path, isOurs: force || fs.readdirSync(this.#top).length === 0 });
  }

  #pathOf(name: string): string {
    return `${this.#stack.at(-1)?.path}/${name}`;
  }

  /** With `force`, what is in the way goes, unless it is a directory. */
  #create<T>(path: string, create: (path: string | Buffer) => T): T {
    const raw = rawPath(path);
    try {
      return create(raw);
    } catch (error) {
      if (errnoOf(error) !== "EEXIST" || !this.force) throw error;
      if (fs.lstatSync(raw).isDirectory()) throw refused("a directory is in its place in the destination");
      fs.unlinkSync(raw);
      return create(raw);
    }
  }

  /** `file` is a descriptor, or a path that is not followed. */
  #setMetadata(
    file: number | string | Buffer,
    type: FileType,
    { uid, gid, mode, atime, mtime }: Inode,
  ): void {
    let failure: string | undefined;
    try {
      if (uid === NO_ID || gid === NO_ID) throw new Error("no such owner");
      if (this.#isRoot)
        typeof file === "number" ? fs.fchownSync(file, uid, gid) : fs.lchownSync(file, uid, gid);
    } catch (error) {
      failure = `the owner ${uid}:${gid} cannot be set: ${reasonOf(error)}`;
    }
    // A file that stays root's must not be set-user-ID.
    const permissions = mode & PERMISSION_BITS & ~(failure ? SET_ID_BITS : 0);
    // As numbers, times before 1970 would be taken for now.
    const times = [new Date(atime * 1000), new Date(mtime * 1000)] as const;
    if (typeof file === "number") {
      fs.fchmodSync(file, permissions);
      fs.futimesSync(file, ...times);
    } else {
      if (type !== FileType.symlink) fs.chmodSync(file, permissions);
      fs.lutimesSync(file, ...times);
    }
    if (failure) throw new ItemError({ kind: "skipped", reason: failure });
  }

  enter({ name }: Item): void {
    if (name === "") return;
    try {
      let path = this.#pathOf(name);
      const exists = fs.lstatSync(rawPath(path), { throwIfNoEntry: false })?.isDirectory() ?? false;
      if (!exists) this.#create(path, (raw) => fs.mkdirSync(raw, 0o700));
      if (path.length > LONG_PATH && fs.existsSync("/proc/self/fd")) {
        this.#anchors.push(fs.openSync(rawPath(path), fs.constants.O_DIRECTORY | fs.constants.O_NOFOLLOW));
        path = `/proc/self/fd/${this.#anchors.at(-1)}/.`;
      }
      this.#stack.push({ path, isOurs: !exists || this.force });
    } catch (error) {
      throw asItemError(error);
    }
  }

  leave({ type, inode }: Item): void {
    const { path, isOurs } = this.#stack.pop() as { path: string; isOurs: boolean };
    const locksOut = isOurs && !this.#isRoot && (inode.mode & 0o100) === 0;
    if (locksOut) this.#lastModes.push([path, inode.mode & PERMISSION_BITS]);
    try {
      if (isOurs) this.#setMetadata(rawPath(path), type, locksOut ? { ...inode, mode: 0o700 } : inode);
    } catch (error) {
      throw asItemError(error);
    }
  }

  async #addFile(path: string, { type, inode, content }: Item): Promise<void> {
    const fd = this.#create(path, (raw) => fs.openSync(raw, "wx", 0o600));
    let isWhole = false;
    try {
      if (content) await writeContent(fd, inode.size, content);
      isWhole = true;
      this.#setMetadata(fd, type, inode);
    } finally {
      fs.closeSync(fd);
      if (!isWhole) fs.unlinkSync(rawPath(path));
    }
  }

  #addSpecial(path: string, { type, inode }: Item): void {
    const device = isDevice(type) ? decodeDeviceNumber(inode) : { major: 0, minor: 0 };
    try {
      this.#create(path, (raw) => makeNode(raw, (inode.mode & ~PERMISSION_BITS) | 0o600, device));
    } catch (error) {
      if (errnoOf(error) !== "EPERM" && errnoOf(error) !== "ENOSYS") throw error;
      const why =
        errnoOf(error) === "ENOSYS" ? "without the optional package koffi" : "without the rights of root";
      const number = isDevice(type) ? ` (${device.major}:${device.minor})` : "";
      throw new ItemError({ kind: "skipped", reason: `a ${typeName(type)}${number} cannot be made ${why}` });
    }
  }

  async add(item: Item): Promise<string> {
    const path = this.#pathOf(item.name);
    try {
      if (item.type === FileType.file) await this.#addFile(path, item);
      else if (item.target) this.#create(path, (raw) => fs.symlinkSync(item.target as Buffer, raw));
      else this.#addSpecial(path, item);
      if (item.type !== FileType.file) this.#setMetadata(rawPath(path), item.type, item.inode);
      return path;
    } catch (error) {
      throw asItemError(error);
    }
  }

  link({ name }: Item, place: string): void {
    try {
      this.#create(this.#pathOf(name), (raw) => fs.linkSync(rawPath(place), raw));
    } catch (error) {
      throw asItemError(error);
    }
  }

  rename(place: string, name: string): void {
    const path = rawPath(this.#pathOf(name));
    if (this.force || !fs.lstatSync(path, { throwIfNoEntry: false })) fs.renameSync(rawPath(place), path);
  }

  finish(): void {
    syncFileSystem(this.#top);
    for (const [path, mode] of this.#lastModes) fs.chmodSync(rawPath(path), mode);
  }

  close(): void {
    for (const fd of this.#anchors.splice(0)) fs.closeSync(fd);
  }
}
