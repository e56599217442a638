import * as fs from "node:fs";
import { resolve } from "node:path";
import { FileType, PERMISSION_BITS } from "../format/file-type.js";
import { PAGE_SIZE } from "../format/ids.js";
import { ExofsError, errnoOf } from "../util/errors.js";
import { isRoot, rawPath, syncFileSystem } from "../util/files.js";
import { asItemError, isOwner, makeSpecialFile, refused, setMetadata, writeContent } from "./host-files.js";
import { type Item, ItemError, type Sink } from "./sink.js";
import { SmallFiles } from "./small-files.js";

/** A longer path is continued from an open directory, to stay within PATH_MAX and quick to look up. */
const LONG_PATH = { bytes: 3500, names: 128 };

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
  readonly #isRoot = isRoot();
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
      const isLong = path.length > LONG_PATH.bytes || this.#stack.length % LONG_PATH.names === 0;
      if (isLong && fs.existsSync("/proc/self/fd")) {
        this.#anchors.push(fs.openSync(rawPath(path), fs.constants.O_DIRECTORY | fs.constants.O_NOFOLLOW));
        path = `/proc/self/fd/${this.#anchors.at(-1)}/.`;
      }
      this.#stack.push({ path, isOurs: !exists || this.force, born });
    } catch (error) {
      throw asItemError(error);
    }
  }

  /** Its times are set once nothing more is made in it. */
  leave(directory: Item): Promise<void> | void {
    const { inode, onLateFlaw } = directory;
    const { path, isOurs } = this.#stack.pop() as Directory;
    if (!isOurs) return;
    const locksOut = !this.#isRoot && (inode.mode & 0o100) === 0;
    if (locksOut) this.#lastModes.push([path, inode.mode & PERMISSION_BITS]);
    const set = () =>
      setMetadata(rawPath(path), locksOut ? { ...directory, inode: { ...inode, mode: 0o700 } } : directory);
    return this.#smallFiles.afterwards(() => reportingLate(onLateFlaw, set));
  }

  addSmall(item: Item, bytes: Buffer): Promise<void> | void {
    const [path, { uid, gid, mode, atime, mtime }] = [this.#pathOf(item.name), item.inode];
    const content = { extents: [], blocks: [{ offset: 0n, bytes, lost: [] }] };
    const slowly = () => reportingLate(item.onLateFlaw, () => this.#addFile(path, { ...item, content }));
    if (bytes.length > PAGE_SIZE || !isOwner(item.inode)) return slowly();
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

  async #addFile(path: string, item: Item): Promise<void> {
    const { inode, content } = item;
    const fd = this.#create(path, (raw) => fs.openSync(raw, "wx", 0o600));
    let isWhole = false;
    try {
      if (content) await writeContent(fd, inode.size, content);
      isWhole = true;
      setMetadata(fd, item);
    } finally {
      fs.closeSync(fd);
      if (!isWhole) fs.unlinkSync(rawPath(path));
    }
  }

  async add(item: Item): Promise<string> {
    const path = this.#pathOf(item.name);
    try {
      if (item.type === FileType.file) await this.#addFile(path, item);
      else if (item.target) this.#create(path, (raw) => fs.symlinkSync(item.target as Buffer, raw));
      else this.#create(path, (raw) => makeSpecialFile(raw, item));
      if (item.type !== FileType.file) setMetadata(rawPath(path), item);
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
