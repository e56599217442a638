import {
  accessSync,
  constants,
  lstatSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  type Stats,
  statSync,
} from "node:fs";
import { type DirectoryEntry, dotEntries, MAX_NAME_LENGTH, packChunks } from "../../format/directory.js";
import { FileType, isDevice, typeOfMode } from "../../format/file-type.js";
import { FIRST_INO, PAGE, ROOT_INO } from "../../format/ids.js";
import {
  encodeDeviceNumber,
  type Inode,
  MAX_INLINE_TARGET,
  MAX_LINKS,
  MAX_TIME,
  MIN_TIME,
  newInode,
} from "../../format/inode.js";
import { EMPTY } from "../../util/bytes.js";
import { splitDeviceNumber } from "../../util/device-number.js";
import { ExofsError, reasonOf } from "../../util/errors.js";
import { isRoot, rawPath } from "../../util/files.js";
import { type JobControl, Meter } from "../../util/progress.js";
import { count, printable } from "../../util/text.js";

const LISTED_OBSTACLES = 20;

/** One inode of the new file system. */
export interface SourceNode {
  ino: bigint;
  /** On the host, in latin1; of several names the first. */
  path: string;
  inode: Inode;
  /** The bytes of a directory or a long symlink. */
  bytes?: Buffer;
  /** For a regular file. */
  mayHaveHoles: boolean;
}

export interface SourceTree {
  /** The root first, and then by ascending inode number. */
  nodes: SourceNode[];
  names: number;
  /** What is left behind, in words. */
  warnings: string[];
}

export const printablePath = (path: string): string => printable(Buffer.from(path, "latin1"));

/** What exofs cannot hold, or what cannot be read. Nothing has been written. */
export class RootdirError extends ExofsError {
  constructor(readonly obstacles: readonly { path: Buffer; reason: string }[]) {
    const lines = obstacles
      .slice(0, LISTED_OBSTACLES)
      .map(({ path, reason }) => `${printable(path)}: ${reason}`);
    const more = obstacles.length > lines.length ? [`and ${obstacles.length - lines.length} more`] : [];
    super(
      [`the folder cannot go into exofs, for ${count(obstacles.length, "reason")}:`, ...lines, ...more].join(
        "\n  ",
      ),
    );
  }
}

/** Numbers follow the order of the names, so the order in which a folder lists them does not matter. */
class Scanner {
  readonly nodes: SourceNode[] = [];
  readonly obstacles: { path: Buffer; reason: string }[] = [];
  names = 0;
  readonly #linked = new Map<string, SourceNode>();
  readonly #isRoot = isRoot();

  constructor(
    private readonly epoch: number | undefined,
    private readonly stores: ReadonlySet<string>,
  ) {}

  refuse(path: string, reason: string): void {
    this.obstacles.push({ path: Buffer.from(path, "latin1"), reason });
  }

  #timesOf(path: string, stats: Stats): Pick<Inode, "atime" | "ctime" | "mtime"> {
    const seconds = (milliseconds: number) => Math.floor(milliseconds / 1000);
    const mtime = Math.min(seconds(stats.mtimeMs), this.epoch ?? Infinity);
    const [atime, ctime] =
      this.epoch === undefined ? [seconds(stats.atimeMs), seconds(stats.ctimeMs)] : [mtime, mtime];
    if (Math.max(mtime, atime, ctime) > MAX_TIME) this.refuse(path, "it has a time past 2038-01-19");
    if (Math.min(mtime, atime, ctime) < MIN_TIME) this.refuse(path, "it has a time before 1901-12-13");
    return { atime, ctime, mtime };
  }

  add(path: string, stats: Stats): SourceNode {
    const { mode, uid, gid } = stats;
    const type = typeOfMode(mode);
    const inode = newInode(
      { mode, uid, gid, links: type === FileType.directory ? 2 : 1, ...this.#timesOf(path, stats) },
      0,
    );
    const ino = this.nodes.length === 0 ? ROOT_INO : FIRST_INO + BigInt(this.nodes.length - 1);
    const node: SourceNode = { ino, path, inode, mayHaveHoles: stats.blocks * 512 < stats.size };
    if (type === FileType.file) inode.size = BigInt(stats.size);
    if (type === FileType.file && !this.#isRoot) accessSync(rawPath(path), constants.R_OK);
    if (isDevice(type)) inode.data = encodeDeviceNumber(splitDeviceNumber(stats.rdev));
    if (type === FileType.symlink) {
      const target = readlinkSync(rawPath(path), "buffer");
      inode.size = BigInt(target.length);
      [inode.data, node.bytes] = target.length <= MAX_INLINE_TARGET ? [target, undefined] : [EMPTY, target];
    }
    this.nodes.push(node);
    return node;
  }

  #nodeAt(path: string): SourceNode {
    const stats = lstatSync(rawPath(path));
    if (stats.nlink < 2 || stats.isDirectory()) return this.add(path, stats);
    // As a number, a large inode number would be rounded.
    const { dev, ino } = lstatSync(rawPath(path), { bigint: true });
    const known = this.#linked.get(`${dev} ${ino}`);
    if (known) known.inode.links++;
    else this.#linked.set(`${dev} ${ino}`, this.add(path, stats));
    return known ?? (this.nodes.at(-1) as SourceNode);
  }

  /** Gives the subdirectories. */
  readDirectory(directory: SourceNode, parent: bigint): SourceNode[] {
    const [entries, subdirectories]: [DirectoryEntry[], SourceNode[]] = [
      dotEntries(directory.ino, parent),
      [],
    ];
    if (this.stores.has(directory.path)) throw new Error("it is one of the devices");
    for (const name of readdirSync(rawPath(directory.path), "latin1").sort()) {
      const path = `${directory.path === "/" ? "" : directory.path}/${name}`;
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

/** Reads all names and metadata, and throws a `RootdirError` for whatever stands in the way. */
export async function scanSource(folder: string, options: SourceOptions): Promise<SourceTree> {
  const stats = statSync(folder, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) throw new ExofsError(`${folder}: ${stats ? "not a folder" : "no such folder"}`);
  const scanner = new Scanner(
    options.epoch,
    new Set(options.stores.map((store) => Buffer.from(store).toString("latin1"))),
  );
  const meter = new Meter(options, "Reading the folder", "items");
  const queue: [SourceNode, bigint][] = [
    [scanner.add(realpathSync.native(folder, "latin1"), stats), ROOT_INO],
  ];
  for (const [directory, parent] of queue) {
    const before = scanner.names;
    try {
      for (const child of scanner.readDirectory(directory, parent)) queue.push([child, directory.ino]);
    } catch (error) {
      scanner.refuse(directory.path, reasonOf(error));
    }
    await meter.advance(scanner.names - before);
  }
  for (const { path, inode } of scanner.nodes)
    if (inode.links > MAX_LINKS)
      scanner.refuse(path, `it has ${inode.links} links, and exofs allows ${MAX_LINKS}`);
  if (scanner.obstacles.length > 0) throw new RootdirError(scanner.obstacles);
  return { nodes: scanner.nodes, names: scanner.names, warnings: [] };
}
