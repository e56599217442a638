import * as fs from "node:fs";
import { PERMISSION_BITS } from "../format/file-type.js";
import { PAGE_SIZE } from "../format/ids.js";
import { isRoot } from "../host/files.js";
import { childPath, type HostPath, hostPath, PathResolver } from "../host/host-path.js";
import { ExofsError } from "../util/errors.js";
import { printable } from "../util/text.js";
import { folderFailure, hostErrno, hostReason, isFatal, writeFailure } from "./host-errors.js";
import { hasSettableOwner, setMetadata, watchWrites } from "./host-files.js";
import { HostFolder } from "./host-folder.js";
import { addToFolder, failureOf, renameInFolder } from "./host-items.js";
import { type Item, ItemError, type Sink } from "./sink.js";
import { SmallFiles } from "./small-files.js";
import type { SmallFile } from "./write-files.js";

const READ_AND_SEARCH = 0o500;

/**
 * Extracts into a folder. Every name is created exclusively, and only real directories are entered, so no
 * symlink is ever followed.
 */
export class FolderSink implements Sink<HostPath> {
  readonly #stack: HostFolder[] = [];
  readonly #smallFiles = new SmallFiles();
  readonly #paths = new PathResolver();
  /** Sets the metadata of directories whose modes would lock us out. That waits until every hard link is made. */
  readonly #deferredMetadata: (() => void)[] = [];
  readonly #isRoot = isRoot();
  readonly #top: HostFolder;
  readonly #writes: ReturnType<typeof watchWrites>;

  constructor(
    folder: Buffer,
    private readonly force: boolean,
  ) {
    if (fs.statSync(folder, { throwIfNoEntry: false })?.isDirectory() === false)
      throw new ExofsError(`${printable(folder)} is not a folder`);
    try {
      fs.mkdirSync(folder, { recursive: true });
    } catch (error) {
      throw writeFailure(error, folder, "Name another folder with --to.");
    }
    const path = hostPath(fs.realpathSync.native(folder, "latin1"));
    this.#top = new HostFolder({ paths: this.#paths, force }, path);
    this.#writes = watchWrites(folder);
  }

  /** For a single file, or orphans alone, the top is not entered. */
  get #folder(): HostFolder {
    if (this.#stack.length === 0) this.#enterTop(false);
    return this.#stack.at(-1) as HostFolder;
  }

  #enterTop(unlock: boolean): void {
    const isEmpty = this.#top.adopt(unlock);
    this.#top.isOurs = isEmpty || this.force;
    this.#stack.push(this.#top);
  }

  enter(directory: Item): void {
    try {
      if (directory.name === "") this.#enterTop(this.force);
      else this.#stack.push(this.#folder.makeFolder(directory));
    } catch (error) {
      throw failureOf(error, this.#folder, directory);
    }
  }

  /** Its times are set once nothing more is made in it. */
  leave(directory: Item): Promise<void> | void {
    const { path, isOurs } = this.#stack.pop() as HostFolder;
    if (!isOurs) return;
    const set = () => setMetadata(this.#paths.resolve(path), directory);
    if ((directory.inode.mode & READ_AND_SEARCH) === READ_AND_SEARCH) return this.#smallFiles.afterwards(set);
    this.#deferredMetadata.push(set);
  }

  addSmall(item: Item, bytes: Buffer): Promise<void> | void {
    const folder = this.#folder;
    const { uid, gid, mode, atime, mtime } = item.inode;
    const addPlainly = async () => {
      const content = { extents: [], blocks: [{ offset: 0n, bytes, lost: [] }] };
      try {
        await addToFolder(folder, { ...item, content });
      } catch (error) {
        const failure = failureOf(error, folder, item);
        if (!(failure instanceof ItemError)) throw failure;
        item.onLateFlaw(failure.flaw);
      }
    };
    const { anchor, rest: path } = childPath(folder.path, item.name);
    const needsPlainPath =
      bytes.length > PAGE_SIZE || !hasSettableOwner(item.inode) || anchor || folder.mayHold(item);
    if (needsPlainPath) return addPlainly();
    const { defaults } = folder;
    const needsChown = this.#isRoot && (defaults?.uid !== uid || defaults.gid !== gid);
    const owner: SmallFile["owner"] = needsChown ? [uid, gid] : undefined;
    const needsChmod = !defaults || needsChown || (mode & PERMISSION_BITS & ~defaults.mode) !== 0;
    return this.#smallFiles.add(
      { path, mode: mode & PERMISSION_BITS, owner, needsChmod, atime, mtime, length: bytes.length },
      bytes,
      { retry: addPlainly, onUnset: item.onUnset },
    );
  }

  async add(item: Item): Promise<HostPath | undefined> {
    try {
      return await addToFolder(this.#folder, item);
    } catch (error) {
      throw failureOf(error, this.#folder, item);
    }
  }

  link(item: Item, place: HostPath): string | undefined {
    try {
      this.#folder.create(item, (raw) => fs.linkSync(this.#paths.resolve(place), raw)).announce();
      return undefined;
    } catch (error) {
      // The caller makes a copy instead. If the error is serious, that fails too and reports it.
      if (hostErrno(error)) return hostReason(error);
      throw error;
    }
  }

  rename(place: HostPath, item: Item): void {
    try {
      renameInFolder(this.#folder, place, item);
    } catch (error) {
      throw failureOf(error, this.#folder, item);
    }
  }

  async finish(): Promise<void> {
    await this.#smallFiles.finish();
    const top = this.#paths.resolve(this.#top.path);
    const failure = this.#writes.syncFailure();
    if (isFatal(failure)) throw folderFailure(failure, Buffer.from(top));
    for (const set of this.#deferredMetadata) set();
  }

  async close(): Promise<void> {
    await this.#smallFiles.close();
    this.#paths.close();
    this.#writes.close();
  }
}
