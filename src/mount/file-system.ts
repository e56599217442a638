import { MAX_NAME_LENGTH } from "../format/directory.js";
import { ROOT_INO } from "../format/ids.js";
import { MAX_TIME, MIN_TIME } from "../format/inode.js";
import type {
  AttributeChanges,
  Attributes,
  FileSystem,
  ListedName,
  NewFile,
  Usage,
} from "../fuse/file-system.js";
import { ExofsError, messageOf } from "../util/errors.js";
import { readCounters } from "../volume/members/counters.js";
import { LiveNodes } from "../volume/tree/live-nodes.js";
import { type FileSystemOptions, type OpenedVolume, openForMount } from "./open-for-mount.js";
import { Operations } from "./operations.js";
import {
  addAttributes,
  attributesOf,
  hasLoss,
  listNames,
  lookUp,
  readFile,
  readSymlink,
  seekIn,
} from "./reading.js";
import { References } from "./references.js";
import { Space } from "./space.js";
import { Writer } from "./writer.js";

/** There is no table of inodes that could fill up. */
const FREE_FILES = 1n << 31n;

/**
 * A volume's files, by inode number and raw name. Calls may overlap, and run in the order given. Each failure is a
 * `FileSystemError`. Permissions are the caller's to check. Changes are on disk after `sync` and `close`, and
 * otherwise after a pause of a second or two, or within five.
 */
export class ExofsFileSystem implements FileSystem {
  readonly root: bigint = ROOT_INO;
  readonly timeRange: FileSystem["timeRange"] = { earliest: MIN_TIME, latest: MAX_TIME };
  readonly #references = new References();
  readonly #nodes: LiveNodes;
  readonly #space: Space;
  readonly #writer: Writer | undefined;
  readonly #operations: Operations;
  #closing: Promise<void> | undefined;

  private constructor(
    private readonly opened: OpenedVolume,
    private readonly options: FileSystemOptions,
  ) {
    const [{ volume }, { transaction }] = [opened.assembly, opened];
    this.#nodes = new LiveNodes(volume, (ino) => transaction?.isRemoved(ino) ?? false);
    this.#space = new Space(volume);
    this.#writer = transaction && new Writer(transaction, this.#nodes, this.#space, this.#references);
    this.#operations = new Operations(this.#nodes, this.#writer, options.onWarning);
    this.#operations.obstacle = opened.obstacle;
  }

  /** A volume that is degraded, damaged or not unmounted cleanly opens read-only, with a warning. */
  static async open(options: FileSystemOptions): Promise<ExofsFileSystem> {
    const opened = await openForMount(options);
    try {
      const files = new ExofsFileSystem(opened, options);
      // What cannot be read now shows its error when it is used.
      if (opened.transaction?.isChecked)
        await files.#nodes.loadAllIfFew(opened.transaction.names).catch(() => {});
      return files;
    } catch (error) {
      // If this fails too, the volume keeps its mark, and the next mount says so.
      await opened.transaction?.end().catch(() => {});
      await opened.close();
      throw error;
    }
  }

  get isReadOnly(): boolean {
    return !this.#operations.activeWriter;
  }

  /** What keeps the volume from being written, whether or not that was asked for. */
  get readOnlyReason(): string | undefined {
    return this.#operations.obstacle?.reason;
  }

  async #accessed(ino: bigint) {
    const node = await this.#nodes.get(ino);
    const { accessTimes = "relative", directoryAccessTimes = true } = this.options;
    if (directoryAccessTimes || !node.index) this.#operations.activeWriter?.noteAccess(node, accessTimes);
    return node;
  }

  #change<T>(work: (writer: Writer) => Promise<T>): Promise<T> {
    const changed = this.#operations.change(work);
    return this.options.syncMetadata ? changed.then((result) => this.sync().then(() => result)) : changed;
  }

  lookup(directory: bigint, name: Buffer): Promise<Attributes | undefined> {
    return this.#operations.run(() => lookUp(this.#nodes, directory, name));
  }

  stat(ino: bigint): Promise<Attributes> {
    return this.#operations.run(async () => attributesOf(await this.#nodes.get(ino)));
  }

  /** A name that stays is listed exactly once, whatever comes and goes between the calls. */
  list(directory: bigint, from = 0, limit = Infinity, withAttributes = false): Promise<ListedName[]> {
    return this.#operations.run(async () => {
      const names = await listNames(this.#nodes, directory, from, limit);
      if (withAttributes) await addAttributes(this.#nodes, names);
      await this.#accessed(directory);
      return names;
    });
  }

  readlink(ino: bigint): Promise<Buffer> {
    return this.#operations.run(async () => readSymlink(await this.#accessed(ino)));
  }

  read(ino: bigint, offset: bigint, into: Buffer): Promise<number> {
    return this.#operations.run(async () => readFile(await this.#accessed(ino), offset, into));
  }

  seek(ino: bigint, offset: bigint, wanted: "data" | "hole"): Promise<bigint> {
    return this.#operations.run(async () => seekIn(await this.#nodes.get(ino), offset, wanted));
  }

  isDamaged(ino: bigint): Promise<boolean> {
    return this.#operations.run(async () => hasLoss(await this.#nodes.get(ino)));
  }

  /** Syncs first. That frees the room of what was removed, and umount(8) asks this first. */
  usage(): Promise<Usage> {
    return this.#operations.run(async () => {
      const { transaction, assembly } = this.opened;
      if (!transaction?.failure) await transaction?.sync();
      const names = transaction?.names ?? readCounters(assembly)[0]?.numFiles ?? 0n;
      const files = BigInt.asUintN(48, names) + 1n + FREE_FILES;
      return { ...(await this.#space.capacity()), files, freeFiles: FREE_FILES, nameLength: MAX_NAME_LENGTH };
    });
  }

  /** Makes a file of any type, with the layout attributes of its directory, and its group if that is set-group-ID. */
  make(directory: bigint, name: Buffer, file: NewFile): Promise<Attributes> {
    return this.#change(async (writer) => attributesOf(await writer.make(directory, name, file)));
  }

  link(ino: bigint, directory: bigint, name: Buffer): Promise<Attributes> {
    return this.#change(async (writer) => {
      await writer.requireRoom();
      return attributesOf(await writer.tree.link(ino, directory, name));
    });
  }

  unlink(directory: bigint, name: Buffer): Promise<void> {
    return this.#change(({ tree }) => tree.remove(directory, name, false));
  }

  rmdir(directory: bigint, name: Buffer): Promise<void> {
    return this.#change(({ tree }) => tree.remove(directory, name, true));
  }

  rename(directory: bigint, name: Buffer, newDirectory: bigint, newName: Buffer): Promise<void> {
    return this.#change(({ tree }) => tree.rename(directory, name, newDirectory, newName));
  }

  change(ino: bigint, changes: AttributeChanges): Promise<Attributes> {
    return this.#change(async (writer) => attributesOf(await writer.change(ino, changes)));
  }

  write(ino: bigint, offset: bigint, bytes: Buffer): Promise<void> {
    return this.#operations.change((writer) => writer.write(ino, offset, bytes));
  }

  sync(): Promise<void> {
    return this.#operations.run(async () => this.opened.transaction?.sync());
  }

  retain(ino: bigint): void {
    if (this.#writer) this.#references.add(ino, 1);
  }

  release(ino: bigint, count = 1): void {
    if (!this.#writer || this.#references.add(ino, -count) > 0) return;
    this.#writer.noteUnused(ino);
    this.#operations.scheduleCommit();
  }

  async #close(): Promise<void> {
    const { transaction } = this.opened;
    await this.#operations.close();
    try {
      await transaction?.end();
      if (transaction?.needsRecovery) throw new Error(this.readOnlyReason);
    } catch (cause) {
      throw new ExofsError(`the volume was not unmounted cleanly: ${messageOf(cause)}`, {
        hint: "Run exofs-fsck -p.",
        cause,
      });
    } finally {
      await this.opened.close();
    }
  }

  /** Throws if the volume has to be checked before it is written again. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }
}
