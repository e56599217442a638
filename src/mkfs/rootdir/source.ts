import { lstatSync, readdirSync, readlinkSync, realpathSync, type Stats, statSync } from "node:fs";
import { type DirectoryEntry, dotEntries, MAX_NAME_LENGTH, packChunks } from "../../format/directory.js";
import { FileType, isDevice, typeOfMode } from "../../format/file-type.js";
import { FIRST_INO, PAGE, ROOT_INO } from "../../format/ids.js";
import {
  encodeDeviceNumber,
  type Inode,
  MAX_LINKS,
  MAX_TIME,
  MIN_TIME,
  newInode,
} from "../../format/inode.js";
import { childPath, type HostPath, hostPath, PathResolver, wholePath } from "../../host/host-path.js";
import { pathBytes } from "../../host/path-bytes.js";
import { splitDeviceNumber } from "../../util/device-number.js";
import { ExofsError, reasonOf } from "../../util/errors.js";
import { type JobControl, Meter } from "../../util/progress.js";
import { symlinkParts } from "../../volume/tree/new-node.js";
import { ContentCheck } from "./content-check.js";
import { printablePath, RootdirError } from "./rootdir-error.js";
import type { SourceNode, SourceTree } from "./source-tree.js";
import { DroppedAttributes } from "./xattrs.js";

/** Hands out inode numbers by sorted name, so that the order in which the host lists a folder does not matter. */
class Scanner {
  readonly nodes: SourceNode[] = [];
  readonly obstacles: { path: Buffer; reason: string }[] = [];
  /** Regular files whose content is still to be checked. */
  readonly unread: SourceNode[] = [];
  readonly paths = new PathResolver();
  readonly dropped = new DroppedAttributes();
  names = 0;
  readonly #linked = new Map<string, SourceNode>();

  constructor(
    private readonly epoch: number | undefined,
    private readonly stores: readonly string[],
  ) {}

  refuse(path: HostPath, reason: string): void {
    this.obstacles.push({ path: wholePath(path), reason });
  }

  #timesOf(path: HostPath, stats: Stats): Pick<Inode, "atime" | "ctime" | "mtime"> {
    const seconds = (milliseconds: number) => Math.floor(milliseconds / 1000);
    const mtime = Math.min(seconds(stats.mtimeMs), this.epoch ?? Infinity);
    const atime = this.epoch === undefined ? seconds(stats.atimeMs) : mtime;
    const ctime = this.epoch === undefined ? seconds(stats.ctimeMs) : mtime;
    if (Math.max(mtime, atime, ctime) > MAX_TIME) this.refuse(path, "it has a time past 2038-01-19");
    if (Math.min(mtime, atime, ctime) < MIN_TIME) this.refuse(path, "it has a time before 1901-12-13");
    return { atime, ctime, mtime };
  }

  add(path: HostPath, stats: Stats): SourceNode {
    const { uid, gid } = stats;
    const mode = this.dropped.inspect(this.paths.resolve(path), stats.mode, () => printablePath(path));
    const type = typeOfMode(mode);
    const inode = newInode(
      { mode, uid, gid, links: type === FileType.directory ? 2 : 1, ...this.#timesOf(path, stats) },
      0,
    );
    const ino = this.nodes.length === 0 ? ROOT_INO : FIRST_INO + BigInt(this.nodes.length - 1);
    const mayHaveHoles = type === FileType.file && stats.blocks * 512 < stats.size;
    const node: SourceNode = { ino, path, inode, mayHaveHoles };
    if (type === FileType.file) {
      inode.size = BigInt(stats.size);
      this.unread.push(node);
    }
    if (isDevice(type)) inode.data = encodeDeviceNumber(splitDeviceNumber(stats.rdev));
    if (type === FileType.symlink) {
      const { size, data, content } = symlinkParts(readlinkSync(this.paths.resolve(path), "buffer"));
      inode.size = size;
      inode.data = data;
      node.bytes = content;
    }
    this.nodes.push(node);
    return node;
  }

  #nodeAt(path: HostPath): SourceNode {
    const stats = lstatSync(this.paths.resolve(path));
    if (stats.nlink < 2 || stats.isDirectory()) return this.add(path, stats);
    // As a number, a large inode number would be rounded.
    const { dev, ino, size, mtimeNs } = lstatSync(this.paths.resolve(path), { bigint: true });
    // Some shares and FUSE mounts give different files one number.
    const identity = `${dev} ${ino} ${size} ${mtimeNs}`;
    const known = this.#linked.get(identity);
    if (known) {
      known.inode.links++;
      return known;
    }
    const node = this.add(path, stats);
    this.#linked.set(identity, node);
    return node;
  }

  #isStore(path: HostPath): boolean {
    return this.stores.some(
      (store) => store.endsWith(path.rest) && store === wholePath(path).toString("latin1"),
    );
  }

  /** Returns the subdirectories. */
  readDirectory(directory: SourceNode, parent: bigint): SourceNode[] {
    const entries: DirectoryEntry[] = dotEntries(directory.ino, parent);
    const subdirectories: SourceNode[] = [];
    if (this.#isStore(directory.path)) throw new Error("it is one of the devices");
    for (const name of readdirSync(this.paths.resolve(directory.path), "latin1").sort()) {
      const path = childPath(directory.path, name);
      try {
        if (name.length > MAX_NAME_LENGTH) throw new Error(`its name is over ${MAX_NAME_LENGTH} bytes long`);
        const node = this.#nodeAt(path);
        const type = typeOfMode(node.inode.mode);
        entries.push({ ino: node.ino, type, name: Buffer.from(name, "latin1") });
        if (type === FileType.directory) subdirectories.push(node);
      } catch (error) {
        this.refuse(path, reasonOf(error));
      }
    }
    const chunks = packChunks(entries);
    directory.bytes = chunks.length > 1 ? Buffer.concat(chunks) : chunks[0];
    directory.inode.size = BigInt(chunks.length) * PAGE;
    directory.inode.links += subdirectories.length;
    this.names += entries.length - 2;
    return subdirectories;
  }
}

export interface SourceOptions extends JobControl {
  /** No time is later than this, and access and change times are the modification time. */
  epoch?: number;
  /** The real paths of devices that are folders. */
  stores: readonly string[];
}

/** Reads all names and metadata, tries every file, and throws a `RootdirError` for whatever stands in the way. */
export async function scanSource(folder: string, options: SourceOptions): Promise<SourceTree> {
  const stats = statSync(pathBytes(folder), { throwIfNoEntry: false });
  if (!stats?.isDirectory()) throw new ExofsError(`${folder}: ${stats ? "not a folder" : "no such folder"}`);
  const scanner = new Scanner(
    options.epoch,
    options.stores.map((store) => pathBytes(store).toString("latin1")),
  );
  const meter = new Meter(options, "Reading the folder", "items");
  const check = new ContentCheck(scanner.paths, ({ path }, reason) => scanner.refuse(path, reason));
  try {
    const root = scanner.add(hostPath(realpathSync.native(pathBytes(folder), "latin1")), stats);
    const queue = [{ directory: root, parent: ROOT_INO }];
    for (const { directory, parent } of queue) {
      const before = scanner.names;
      try {
        for (const child of scanner.readDirectory(directory, parent))
          queue.push({ directory: child, parent: directory.ino });
      } catch (error) {
        scanner.refuse(directory.path, reasonOf(error));
      }
      const isLast = directory === queue.at(-1)?.directory;
      await check.take(scanner.unread, isLast);
      await meter.advance(scanner.names - before);
    }
  } finally {
    await check.close();
    scanner.paths.close();
  }
  for (const { path, inode } of scanner.nodes)
    if (inode.links > MAX_LINKS)
      scanner.refuse(path, `it has ${inode.links} links, and exofs allows ${MAX_LINKS}`);
  if (scanner.obstacles.length > 0) throw new RootdirError(scanner.obstacles);
  return { nodes: scanner.nodes, names: scanner.names, warnings: scanner.dropped.warnings };
}
