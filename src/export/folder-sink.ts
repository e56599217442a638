import * as fs from "node:fs";
import { resolve } from "node:path";
import { FileType, isDevice, PERMISSION_BITS, typeName } from "../format/file-type.js";
import { PAGE_SIZE } from "../format/ids.js";
import { decodeDeviceNumber, type Inode } from "../format/inode.js";
import { isZero } from "../util/bytes.js";
import { ExofsError, errnoOf, reasonOf } from "../util/errors.js";
import { makeNode, rawPath, syncFileSystem, writeFully } from "../util/files.js";
import { type Content, type Item, ItemError, type Sink } from "./sink.js";
import { SmallFiles } from "./small-files.js";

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

async function reportingLate(
  onLateFlaw: Item["onLateFlaw"],
  work: () => Promise<void> | void,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    const failure = asItemError(error);
    if (!(failure instanceof ItemError)) throw failure;
    onLateFlaw(failure.flaw);
  }
}

interface Directory {
  path: string;
  /** Its metadata is ours to set. */
  isOurs: boolean;
  /** For one that we made: the owner and the most permissions that a new file in it gets. */
  born?: { uid: number; gid: number; mode: number };
}

/**
 * Extracts into a folder. Every name is created exclusively, and only real directories are entered, so no
 * symlink is ever followed. Paths are in latin1.
 */
export class FolderSink implements Sink {
  readonly #stack: Directory[] = [];
  readonly #smallFiles = new SmallFiles();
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

  /** Closed to others until it is full. The umask and default ACLs show in the mode that it is born with. */
  #makeDirectory(path: string): Directory["born"] {
    const inherited = this.#stack.at(-1)?.born;
    this.#create(path, (raw) => fs.mkdirSync(raw, inherited ? 0o700 : 0o755));
    if (inherited) return inherited;
    const { uid, gid, mode } = fs.lstatSync(rawPath(path));
    fs.chmodSync(rawPath(path), mode & 0o2700);
    return { uid, gid, mode: mode & 0o777 };
  }

  enter({ name }: Item): void {
    if (name === "") return;
    try {
      let path = this.#pathOf(name);
      const exists = fs.lstatSync(rawPath(path), { throwIfNoEntry: false })?.isDirectory() ?? false;
      const born = exists ? undefined : this.#makeDirectory(path);
      if (path.length > LONG_PATH && fs.existsSync("/proc/self/fd")) {
        this.#anchors.push(fs.openSync(rawPath(path), fs.constants.O_DIRECTORY | fs.constants.O_NOFOLLOW));
        path = `/proc/self/fd/${this.#anchors.at(-1)}/.`;
      }
      this.#stack.push({ path, isOurs: !exists || this.force, born });
    } catch (error) {
      throw asItemError(error);
    }
  }

  /** Its times are set once nothing more is made in it. */
  leave({ type, inode, onLateFlaw }: Item): Promise<void> | void {
    const { path, isOurs } = this.#stack.pop() as Directory;
    if (!isOurs) return;
    const locksOut = !this.#isRoot && (inode.mode & 0o100) === 0;
    if (locksOut) this.#lastModes.push([path, inode.mode & PERMISSION_BITS]);
    const set = () => this.#setMetadata(rawPath(path), type, locksOut ? { ...inode, mode: 0o700 } : inode);
    return this.#smallFiles.afterwards(() => reportingLate(onLateFlaw, set));
  }

  addSmall(item: Item, bytes: Buffer): Promise<void> | void {
    const [path, { uid, gid, mode, atime, mtime }] = [this.#pathOf(item.name), item.inode];
    const content = { extents: [], blocks: [{ offset: 0n, bytes, lost: [] }] };
    const slowly = () => reportingLate(item.onLateFlaw, () => this.#addFile(path, { ...item, content }));
    if (bytes.length > PAGE_SIZE || uid === NO_ID || gid === NO_ID) return slowly();
    const { born } = this.#stack.at(-1) as Directory;
    const owner =
      !this.#isRoot || (born?.uid === uid && born.gid === gid) ? undefined : ([uid, gid] as [number, number]);
    const needsChmod = !born || owner !== undefined || (mode & PERMISSION_BITS & ~born.mode) !== 0;
    return this.#smallFiles.add(
      { path, mode: mode & PERMISSION_BITS, owner, needsChmod, atime, mtime, length: bytes.length },
      bytes,
      slowly,
    );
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

  async finish(): Promise<void> {
    await this.#smallFiles.finish();
    syncFileSystem(this.#top);
    for (const [path, mode] of this.#lastModes) fs.chmodSync(rawPath(path), mode);
  }

  async close(): Promise<void> {
    await this.#smallFiles.close();
    for (const fd of this.#anchors.splice(0)) fs.closeSync(fd);
  }
}
