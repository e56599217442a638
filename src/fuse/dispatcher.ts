import { constants } from "node:os";
import { errnoOf } from "../util/errors.js";
import type { Range } from "../util/ranges.js";
import { holeAtSeek, rangeBehindTime, UncachedFiles, withRoomForDirtyPages } from "./dirty-pages.js";
import type { AttributeChanges, Attributes, FileSystem, Owner } from "./file-system.js";
import type { PageCache } from "./page-cache.js";
import { Postponed, type Retry } from "./postponed.js";
import {
  Changed,
  Feature,
  LaterFeature,
  listedSize,
  MAX_OVERLAP,
  MAX_TRANSFER,
  Opcode,
  OpenFlag,
  RENAME_NOREPLACE,
  Reply,
  ROOT_NODE,
  SEEK_DATA,
  VERSION,
} from "./protocol.js";
import { Request } from "./request.js";

const WANTED_FEATURES = Object.values(Feature).reduce((all, feature) => all | feature, 0);
const DIRECTORY = 0o040000;
const SYMLINK = 0o120000;
const DOT = 0x2e;
const NEEDS_DISK_SPACE: readonly number[] = [
  Opcode.write,
  Opcode.mknod,
  Opcode.mkdir,
  Opcode.symlink,
  Opcode.link,
];

/** The entries of a BATCH_FORGET follow its count. Each is a node, and how often to release it. */
const BATCH_FORGET = { entriesAt: 8, entrySize: 16 };

const refusal = (code: string) => Object.assign(new Error(code), { code });
/** Made once, since some programs try an ioctl on every file that they open. */
const NOT_SUPPORTED = refusal("ENOSYS");

/** Decodes struct fuse_setattr_in. */
function changesOf(request: Request, { timeRange }: FileSystem): AttributeChanges {
  const { earliest = -Infinity, latest = Infinity } = timeRange ?? {};
  const timeAt = (at: number) => Math.max(earliest, Math.min(latest, request.time(at)));
  const valid = request.u32(0);
  return {
    size: valid & Changed.size ? request.u64(16) : undefined,
    atime: valid & Changed.atime ? timeAt(32) : undefined,
    mtime: valid & Changed.mtime ? timeAt(40) : undefined,
    mode: valid & Changed.mode ? request.u32(68) : undefined,
    uid: valid & Changed.uid ? request.u32(76) : undefined,
    gid: valid & Changed.gid ? request.u32(80) : undefined,
  };
}

const seekTarget = (request: Request) => (request.u32(16) === SEEK_DATA ? "data" : "hole");

/** Answers the kernel's messages from a `FileSystem`. It does no I/O of its own. */
export class Dispatcher {
  readonly #reply = new Reply();
  readonly #postponed = new Postponed();
  readonly #uncached = new UncachedFiles();
  #request: Request | undefined;
  /** What the kernel offers; undefined until it has said so. */
  #features: number | undefined;

  constructor(
    private readonly files: FileSystem,
    private readonly pageCache?: PageCache,
    /** Shown for every file, in place of its own. */
    private readonly owner?: Owner,
  ) {}

  get isInitialised(): boolean {
    return this.#features !== undefined;
  }

  /** Whether `answerPostponed` should come before the next message. */
  get isPostponedDue(): boolean {
    return this.#postponed.isDue;
  }

  /** Whether a request waits for the kernel, which in turn may wait for answers. */
  get awaitsWriteBack(): boolean {
    return this.#postponed.awaitsWriteBack;
  }

  /**
   * Undefined where the kernel expects no reply, or it is postponed. The reply is valid until `reply` is used again,
   * so messages that overlap need one each.
   */
  async answer(message: Buffer, reply = this.#reply): Promise<Buffer | undefined> {
    this.#postponed.noteArrival();
    if (this.#request?.message !== message) this.#request = new Request(message);
    const request = this.#request;
    if (request.opcode === Opcode.forget) return this.#forget(request.node, request.u64(0));
    if (request.opcode === Opcode.batchForget) {
      for (let index = 0; index < request.u32(0); index++) {
        const at = BATCH_FORGET.entriesAt + index * BATCH_FORGET.entrySize;
        this.#forget(request.u64(at), request.u64(at + 8));
      }
      return undefined;
    }
    // The request that it names has been answered by now, or soon will be.
    if (request.opcode === Opcode.interrupt) return undefined;
    return this.#replyTo(request, reply);
  }

  /** Call this when no message is waiting. Undefined if nothing is postponed. */
  answerPostponed(): Promise<Buffer | undefined> | undefined {
    const retry = this.#postponed.take();
    return retry && this.#replyTo(new Request(retry.message), this.#reply, retry);
  }

  /** Not if the failure has made the file system read-only: a second try would only give another error. */
  #mayFindRoomLater({ opcode }: Request, error: unknown): boolean {
    return NEEDS_DISK_SPACE.includes(opcode) && errnoOf(error) === "ENOSPC" && !this.files.isReadOnly;
  }

  /** The bytes whose dirty pages would falsify the answer. */
  async #rangeAtRisk(request: Request, ino: bigint): Promise<Range | undefined> {
    if (this.files.isReadOnly || this.#uncached.has(ino)) return undefined;
    return request.opcode === Opcode.lseek
      ? holeAtSeek(this.files, ino, request.u64(8), seekTarget(request))
      : rangeBehindTime(this.files, ino, changesOf(request, this.files));
  }

  /** True if the request has been postponed until the kernel has written pages back. */
  async #askForWriteBack(request: Request, ino: bigint, earlier: Retry["writeBack"]): Promise<boolean> {
    // Told that seeking is not supported, the kernel reports no holes at all, which is always safe.
    if (earlier?.isDone === false && request.opcode === Opcode.lseek) throw NOT_SUPPORTED;
    const range = await this.#rangeAtRisk(request, ino);
    if (!range || !this.pageCache) return false;
    const overlapsEarlierWriteBack = earlier !== undefined && range.start < earlier.range.end;
    if (overlapsEarlierWriteBack) return false;
    const writeBack = this.pageCache.writeBack(request.node, range);
    this.#postponed.untilWrittenBack(request.message.subarray(0, request.length), range, writeBack);
    return true;
  }

  async #replyTo(request: Request, reply: Reply, retry?: Retry): Promise<Buffer | undefined> {
    try {
      const ino = this.#inoOf(request.node);
      const dependsOnDirtyPages = request.opcode === Opcode.lseek || request.opcode === Opcode.setattr;
      if (dependsOnDirtyPages && (await this.#askForWriteBack(request, ino, retry?.writeBack)))
        return undefined;
      await this.#serve(request, reply, ino);
      return reply.finish(request.unique);
    } catch (error) {
      if (!retry && this.#mayFindRoomLater(request, error)) {
        this.#postponed.untilRoom(request.message.subarray(0, request.length));
        return undefined;
      }
      const errnos: Record<string, number | undefined> = constants.errno;
      return reply.finish(request.unique, errnos[errnoOf(error) ?? ""] ?? constants.errno.EIO);
    }
  }

  #inoOf(node: bigint): bigint {
    return node === ROOT_NODE ? this.files.root : node;
  }

  #forget(node: bigint, count: bigint): undefined {
    this.files.release(this.#inoOf(node), Number(count));
  }

  #shown(attributes: Attributes): Attributes {
    const shown = this.files.isReadOnly ? attributes : withRoomForDirtyPages(attributes);
    if (!this.owner) return shown;
    return { ...shown, uid: this.owner.uid ?? shown.uid, gid: this.owner.gid ?? shown.gid };
  }

  /** To open a file handle, the kernel looks up "." in an inode of any type, which it may have forgotten. */
  #lookUp(ino: bigint, name: Buffer): Promise<Attributes | undefined> {
    return name.length === 1 && name[0] === DOT ? this.files.stat(ino) : this.files.lookup(ino, name);
  }

  #entry(reply: Reply, attributes: Attributes | undefined): void {
    const { files } = this;
    if (attributes) files.retain(attributes.ino);
    const ino = attributes?.ino ?? 0n;
    const node = attributes?.ino === files.root ? ROOT_NODE : ino;
    reply.entry(node, attributes && this.#shown(attributes));
  }

  #initialise(request: Request, reply: Reply): void {
    const major = request.u32(0);
    const minor = request.u32(4);
    if (major !== VERSION.major || minor < VERSION.oldestMinor) throw refusal("EPROTO");
    this.#features = request.u32(12) & WANTED_FEATURES;
    // Two fields of 16 bits: how many read-aheads may be under way, and from how many on the kernel holds back.
    const queues = MAX_OVERLAP | (MAX_OVERLAP << 16);
    const timeGranularityNs = 1e9;
    const maxPages = MAX_TRANSFER / 4096;
    const maxReadAhead = request.u32(8);
    reply.u32(VERSION.major, Math.min(minor, VERSION.minor), maxReadAhead, this.#features);
    const laterFeatures = this.#features & Feature.hasSecondWord ? request.u32(16) & LaterFeature.syncfs : 0;
    reply.u32(queues, MAX_TRANSFER, timeGranularityNs, maxPages, laterFeatures, 0, 0, 0, 0, 0, 0, 0);
  }

  /** No handles are kept. A kernel that is told so once saves two messages for each file from then on. */
  async #open(reply: Reply, ino: bigint, isDirectory: boolean): Promise<void> {
    const mayBeDamaged = !isDirectory && this.files.isReadOnly;
    const skipsOpening = isDirectory ? Feature.noOpendir : Feature.noOpen;
    const kernelCanSkipOpening = ((this.#features ?? 0) & skipsOpening) !== 0;
    if (kernelCanSkipOpening && !mayBeDamaged) throw NOT_SUPPORTED;
    // Direct I/O bypasses the page cache, so that even a read at the end of a damaged file reaches us, and can fail.
    const isDirect = mayBeDamaged && (await this.files.isDamaged(ino));
    reply.u32(0, 0, isDirect ? OpenFlag.directIo : OpenFlag.keepCache, 0);
  }

  async #list(request: Request, reply: Reply, ino: bigint, withEntries: boolean): Promise<void> {
    const room = Math.min(request.u32(16), MAX_TRANSFER);
    const limit = Math.floor(room / listedSize(1, withEntries));
    const from = Number(request.u64(8));
    for (const listed of await this.files.list(ino, from, limit, withEntries)) {
      if (reply.length + listedSize(listed.name.length, withEntries) > room) break;
      // The kernel does not count "." and ".." as looked up.
      const isDots = listed.name.length <= 2 && listed.name.every((byte) => byte === DOT);
      if (withEntries) this.#entry(reply, isDots ? undefined : listed.attributes);
      reply.name(listed);
    }
  }

  async #make(
    request: Request,
    ino: bigint,
    name: Buffer,
    mode: number,
    rdev = 0,
    target?: Buffer,
  ): Promise<Attributes> {
    const made = await this.files.make(ino, name, { mode, uid: request.uid, gid: request.gid, rdev, target });
    this.#uncached.noteNew(made.ino);
    return made;
  }

  #rename(request: Request, ino: bigint, namesAt: number): Promise<void> {
    const newDirectory = this.#inoOf(request.u64(0));
    const name = request.name(namesAt);
    const newName = request.name(namesAt + name.length + 1);
    return this.files.rename(ino, name, newDirectory, newName);
  }

  async #serve(request: Request, reply: Reply, ino: bigint): Promise<void> {
    const { files } = this;
    switch (request.opcode) {
      case Opcode.init:
        return this.#initialise(request, reply);
      case Opcode.lookup:
        return this.#entry(reply, await this.#lookUp(ino, request.name(0)));
      case Opcode.getattr:
        return reply.attributes(this.#shown(await files.stat(ino)));
      case Opcode.setattr:
        return reply.attributes(this.#shown(await files.change(ino, changesOf(request, files))));
      case Opcode.readlink:
        return reply.bytes(await files.readlink(ino));
      case Opcode.symlink: {
        const name = request.name(0);
        const target = request.name(name.length + 1);
        return this.#entry(reply, await this.#make(request, ino, name, SYMLINK | 0o777, 0, target));
      }
      case Opcode.mknod: {
        const mode = request.u32(0);
        const rdev = request.u32(4);
        return this.#entry(reply, await this.#make(request, ino, request.name(16), mode, rdev));
      }
      case Opcode.mkdir: {
        const mode = DIRECTORY | (request.u32(0) & 0o7777);
        return this.#entry(reply, await this.#make(request, ino, request.name(8), mode));
      }
      case Opcode.unlink:
        return files.unlink(ino, request.name(0));
      case Opcode.rmdir:
        return files.rmdir(ino, request.name(0));
      case Opcode.rename:
        return this.#rename(request, ino, 8);
      case Opcode.rename2: {
        // For RENAME_NOREPLACE, the kernel has already checked that the new name is free.
        const flags = request.u32(8);
        if (flags & ~RENAME_NOREPLACE) throw refusal("EINVAL");
        return this.#rename(request, ino, 16);
      }
      case Opcode.link: {
        const existing = this.#inoOf(request.u64(0));
        return this.#entry(reply, await files.link(existing, ino, request.name(8)));
      }
      case Opcode.open:
      case Opcode.opendir:
        return this.#open(reply, ino, request.opcode === Opcode.opendir);
      case Opcode.read: {
        const offset = request.u64(8);
        const length = request.u32(16);
        this.#uncached.noteRead(ino);
        return reply.fill(length, (into) => files.read(ino, offset, into));
      }
      case Opcode.write: {
        const offset = request.u64(8);
        const length = request.u32(16);
        this.#uncached.noteWrite(ino, length);
        await files.write(ino, offset, request.bytes(40, length));
        return reply.u32(length, 0);
      }
      case Opcode.readdir:
      case Opcode.readdirplus:
        return this.#list(request, reply, ino, request.opcode === Opcode.readdirplus);
      case Opcode.lseek:
        return reply.u64(await files.seek(ino, request.u64(8), seekTarget(request)));
      case Opcode.statfs:
        return reply.usage(await files.usage());
      case Opcode.fsync:
      case Opcode.fsyncdir:
      case Opcode.syncfs:
      case Opcode.destroy:
        return files.sync();
      case Opcode.release:
      case Opcode.releasedir:
        return;
      default:
        throw NOT_SUPPORTED;
    }
  }
}
