import { isAbsolute } from "node:path";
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
import { isStore } from "../osd/claims.js";
import type { Device } from "../osd/open.js";
import { ExofsError } from "../util/errors.js";
import { readCounters } from "../volume/members/counters.js";
import { MountedVolume } from "./mounted-volume.js";
import type { FileSystemOptions } from "./open-for-mount.js";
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
import type { Writer } from "./writer.js";

/** There is no table of inodes that could fill up. */
const FREE_FILES = 1n << 31n;

const anchored = (device: Device): Device =>
  typeof device === "string" && !device.includes("://") && !isAbsolute(device)
    ? `${process.cwd()}/${device}`
    : device;

export type RemountOptions = Pick<
  FileSystemOptions,
  "readOnly" | "check" | "accessTimes" | "directoryAccessTimes" | "syncMetadata"
>;

/**
 * A volume's files, by inode number and raw name. Calls may overlap, and act in the order given. Each failure is a
 * `FileSystemError`. Permissions are the caller's to check. Changes are on disk after `sync` and `close`, and
 * otherwise after a pause of a second or two, or within five.
 */
export class ExofsFileSystem implements FileSystem {
  readonly root: bigint = ROOT_INO;
  readonly timeRange: FileSystem["timeRange"] = { earliest: MIN_TIME, latest: MAX_TIME };
  readonly #operations: Operations;
  #closing: Promise<void> | undefined;

  private constructor(
    mounted: MountedVolume,
    private readonly references: References,
    private options: FileSystemOptions,
  ) {
    this.#operations = new Operations(mounted, options.onWarning);
  }

  /**
   * Opening for writing first replays the journal of a mount that was interrupted. A volume that is degraded or
   * damaged, or that the journal does not explain, opens read-only, with a warning.
   */
  static async open(options: FileSystemOptions): Promise<ExofsFileSystem> {
    const references = new References();
    // A remount opens the devices again, perhaps from another current folder.
    const forRemount = {
      ...options,
      devices: options.devices.map(anchored),
      stale: options.stale?.map(anchored),
    };
    return new ExofsFileSystem(await MountedVolume.open(options, references), references, forRemount);
  }

  get isReadOnly(): boolean {
    return !this.#operations.mounted.activeWriter;
  }

  get isRemote(): boolean {
    return !this.#operations.mounted.assembly.volume.currentOsds.every(isStore);
  }

  /** What keeps the volume from being written, whether or not that was asked for. */
  get readOnlyReason(): string | undefined {
    return this.#operations.mounted.obstacle?.reason;
  }

  async #accessed(ino: bigint) {
    const node = await this.#operations.mounted.nodes.get(ino);
    const { accessTimes = "relative", directoryAccessTimes = true } = this.options;
    if (directoryAccessTimes || !node.index)
      this.#operations.mounted.activeWriter?.noteAccess(node, accessTimes);
    return node;
  }

  #change<T>(work: (writer: Writer) => Promise<T>): Promise<T> {
    const changed = this.#operations.change(work);
    return this.options.syncMetadata ? changed.then((result) => this.sync().then(() => result)) : changed;
  }

  lookup(directory: bigint, name: Buffer): Promise<Attributes | undefined> {
    return this.#operations.read(({ nodes }) => lookUp(nodes, directory, name));
  }

  stat(ino: bigint): Promise<Attributes> {
    return this.#operations.read(async ({ nodes }) => attributesOf(await nodes.get(ino)));
  }

  /** A name that stays is listed exactly once, whatever comes and goes between the calls. */
  list(directory: bigint, from = 0, limit = Infinity, withAttributes = false): Promise<ListedName[]> {
    return this.#operations.read(async ({ nodes }) => {
      const names = await listNames(nodes, directory, from, limit);
      if (withAttributes) await addAttributes(nodes, names);
      await this.#accessed(directory);
      return names;
    });
  }

  readlink(ino: bigint): Promise<Buffer> {
    return this.#operations.read(async () => readSymlink(await this.#accessed(ino)));
  }

  read(ino: bigint, offset: bigint, into: Buffer): Promise<number> {
    return this.#operations.read(async () => readFile(await this.#accessed(ino), offset, into));
  }

  seek(ino: bigint, offset: bigint, wanted: "data" | "hole"): Promise<bigint> {
    return this.#operations.read(async ({ nodes }) => seekIn(await nodes.get(ino), offset, wanted));
  }

  isDamaged(ino: bigint): Promise<boolean> {
    return this.#operations.read(async ({ nodes }) => hasLoss(await nodes.get(ino)));
  }

  /** Syncs first. That frees the room of what was removed, and umount(8) asks this first. */
  usage(): Promise<Usage> {
    return this.#operations.run(async ({ transaction, assembly, space }) => {
      if (!transaction?.failure) await transaction?.sync();
      const names = transaction?.names ?? readCounters(assembly)[0]?.numFiles ?? 0n;
      const files = BigInt.asUintN(48, names) + 1n + FREE_FILES;
      return { ...(await space.capacity()), files, freeFiles: FREE_FILES, nameLength: MAX_NAME_LENGTH };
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
    return this.#operations.run(({ transaction }) => transaction?.sync());
  }

  retain(ino: bigint): void {
    this.references.add(ino, 1);
  }

  release(ino: bigint, count = 1): void {
    if (this.references.add(ino, -count) > 0) return;
    this.#operations.mounted.writer?.noteUnused(ino);
    this.#operations.scheduleCommit();
  }

  /** Closes the devices, and opens them again: for reading, if nothing more is to be had. */
  async #reopen(options: FileSystemOptions): Promise<void> {
    const operations = this.#operations;
    const open = (chosen: FileSystemOptions) => MountedVolume.open(chosen, this.references);
    try {
      await operations.mounted.close();
      operations.mounted = await open(options);
    } catch (error) {
      operations.mounted = await open({ ...options, readOnly: true });
      throw error;
    }
  }

  /**
   * Changes these options. Going read-only leaves the volume as an unmount does, so files without a name go.
   * Throws if it cannot be written though that is asked for; it can then still be read.
   */
  async remount(changes: RemountOptions): Promise<void> {
    const options = { ...this.options, ...changes };
    const failure = await this.#operations.run(async ({ transaction }) => {
      const isOpenAsAsked = !transaction === !!options.readOnly;
      // Its own error says more than an errno.
      return isOpenAsAsked ? undefined : this.#reopen(options).catch((error: Error) => error);
    });
    if (failure) throw failure;
    if (!options.readOnly && this.isReadOnly) {
      const { reason, hint } = this.#operations.mounted.obstacle ?? {};
      throw new ExofsError(`it stays read-only: ${reason}`, { hint });
    }
    this.options = options;
  }

  async #close(): Promise<void> {
    await this.#operations.close();
    await this.#operations.mounted.close();
  }

  /** Throws if the volume has to be checked before it is written again. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }
}
