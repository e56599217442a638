import { dotEntries } from "../../format/directory.js";
import { FileType } from "../../format/file-type.js";
import { MAX_INO, ROOT_INO } from "../../format/ids.js";
import type { Inode } from "../../format/inode.js";
import { EMPTY } from "../../util/bytes.js";
import type { Range } from "../../util/ranges.js";
import type { FileData } from "../data/file-data.js";
import { governingKind, type LayoutBytes } from "../data/layouts.js";
import type { Diagnosis } from "../evidence/diagnosis.js";
import { healthyInode } from "../evidence/healthy-inode.js";
import { bytesOfLayouts } from "../evidence/layout-copies.js";
import { scanObjects } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { listDirectory } from "./directory.js";
import { DirectoryIndex } from "./directory-index.js";
import { damaged, FileSystemError } from "./file-system-error.js";
import type { Flaw } from "./flaws.js";
import type { Node } from "./node.js";
import { flawsOf } from "./node-flaws.js";
import { healthyNode, openNode } from "./open-node.js";

const CACHE_BYTES = 16 << 20;
const NODE_BYTES = 1024;
const NO_LAYOUTS: LayoutBytes = {};

/** An inode that is in use. */
export interface LiveNode {
  readonly ino: bigint;
  readonly type: FileType;
  /** The same object as `stored` until it changes: see `Transaction.edit`. */
  inode: Inode;
  /** As of the last commit; undefined if it is newer than that. */
  stored: Inode | undefined;
  data: FileData;
  readonly layouts: LayoutBytes;
  /** What is wrong with it, if anything. */
  fault: string | undefined;
  /** From this offset on nothing can be trusted, not even where the file ends. Other losses show when they are read. */
  lostFrom: bigint | undefined;
  /** Bytes whose write has failed, and whose parity could not be made to fit again. */
  torn: Range | undefined;
  /** Linux has wrapped its offsets at 4 GiB. `data` shows it as Linux does, and must not be written. */
  isWrapped: boolean;
  /** Of a directory, once it has been read. */
  index: DirectoryIndex | undefined;
  /** Of a file, once asked for, and until it changes. */
  extents: Range[] | undefined;
  storedBytes: bigint | undefined;
}

export type LiveDirectory = LiveNode & { index: DirectoryIndex };

export function liveNode(
  { ino, type, inode, data }: Omit<Node, "diagnosis">,
  stored: Inode | undefined,
  layouts: LayoutBytes,
): LiveNode {
  return {
    ino,
    type,
    inode,
    stored,
    data,
    layouts,
    fault: undefined,
    lostFrom: undefined,
    torn: undefined,
    isWrapped: false,
    index: undefined,
    extents: undefined,
    storedBytes: undefined,
  };
}

/** Copies the bytes, since a view would keep a device's whole reply in memory. */
export const ownBytes = (bytes: Buffer): Buffer =>
  bytes.every((byte) => byte === 0) ? EMPTY : Buffer.from(new Uint8Array(bytes).buffer);

function lostFrom(diagnosis: Diagnosis, { kind }: Flaw): bigint | undefined {
  const { type, inode, stored, layouts, rivals, holeInDoubt } = diagnosis;
  if (kind === "inferred") return undefined;
  const isMisplaced = layouts[governingKind(type)]?.layout instanceof Error;
  if (kind === "lost" || isMisplaced || rivals.isUndecided) return 0n;
  if (holeInDoubt !== undefined) return holeInDoubt;
  const isSizeKnown = stored !== undefined && stored.origin !== "outdated";
  return isSizeKnown ? undefined : inode.size;
}

function diagnosedLive(node: Node): LiveNode {
  const { ino, inode, diagnosis } = node;
  inode.data = ownBytes(inode.data);
  if (!diagnosis) return liveNode(node, inode, NO_LAYOUTS);
  const { layouts, stored, gone, rivals, data, isWrapped } = diagnosis;
  const live = liveNode(node, inode, bytesOfLayouts(layouts));
  const [flaw] = flawsOf({ diagnosis: { ...diagnosis, isWrapped: false } });
  if (flaw?.kind === "lost" && (gone || inode.size === 0n)) throw damaged(ino, flaw.reason);
  const { erasures, lostColumns } = data.components;
  const isWhole =
    stored?.origin === "primary" && !erasures && lostColumns.length + rivals.devices.length === 0;
  live.fault = flaw?.reason ?? (isWhole ? undefined : "one of its components is lost or damaged");
  live.lostFrom = flaw && lostFrom(diagnosis, flaw);
  live.isWrapped = isWrapped;
  return live;
}

function fromDevices(node: Node): LiveNode {
  const live = diagnosedLive(node);
  if (node.doubt?.kind !== "partial") return live;
  return { ...live, fault: node.doubt.reason, lostFrom: 0n };
}

/** One `LiveNode` for each inode, in bounded memory. */
export class LiveNodes {
  /** The oldest come first. A directory is renewed by use, since it costs more to read again. */
  readonly #nodes = new Map<bigint, LiveNode>();
  readonly #indexReads = new Map<LiveNode, Promise<DirectoryIndex>>();
  #addedBytes = 0;
  #lastDirectory: LiveNode | undefined;

  constructor(
    readonly volume: Volume,
    /** Whether an inode is gone, though its objects are still there. */
    private readonly isRemoved: (ino: bigint) => boolean,
  ) {}

  add(node: LiveNode): LiveNode {
    this.#nodes.set(node.ino, node);
    this.#addedBytes += NODE_BYTES;
    return node;
  }

  /** For a volume that has just been checked: one scan is much faster than a look-up of each inode. */
  async loadAllIfFew(count: bigint): Promise<void> {
    if (count > CACHE_BYTES / NODE_BYTES) return;
    for await (const batch of scanObjects(this.volume)) {
      for (const object of batch) {
        const inode = healthyInode(this.volume, object);
        if (inode) this.add(fromDevices(healthyNode(this.volume, object, inode)));
      }
      if (this.#nodes.size > CACHE_BYTES / NODE_BYTES) return;
    }
  }

  drop(ino: bigint): void {
    this.#nodes.delete(ino);
  }

  /** `namedType` is what its directory entry says. A cached node is given without a promise, for speed. */
  get(ino: bigint, namedType?: FileType): LiveNode | Promise<LiveNode> {
    const known = this.#nodes.get(ino);
    if (known?.index && known !== this.#lastDirectory) {
      this.#nodes.delete(ino);
      this.#nodes.set(ino, known);
      this.#lastDirectory = known;
    }
    return known ?? this.#load(ino, namedType);
  }

  async #load(ino: bigint, namedType: FileType | undefined): Promise<LiveNode> {
    // A file handle may hold any number, and the objects below the root are no inodes.
    const mayExist = ino >= ROOT_INO && ino <= MAX_INO && !this.isRemoved(ino);
    const node = mayExist ? await openNode(this.volume, ino, namedType) : undefined;
    if (!node)
      throw namedType === undefined
        ? new FileSystemError("ENOENT", `there is no inode ${ino}`)
        : damaged(ino, "its object is gone");
    return this.#nodes.get(ino) ?? this.add(fromDevices(node));
  }

  directory(ino: bigint): LiveDirectory | Promise<LiveDirectory> {
    const node = this.get(ino);
    return "index" in node && node.index ? (node as LiveDirectory) : this.#withIndex(node);
  }

  async #withIndex(loading: LiveNode | Promise<LiveNode>): Promise<LiveDirectory> {
    const node = await loading;
    if (node.type !== FileType.directory)
      throw new FileSystemError("ENOTDIR", `inode ${node.ino} is no directory`);
    if (!node.index) {
      const index = await this.#sharedIndex(node);
      if (!node.index) this.#addedBytes += Number(index.size);
      node.index ??= index;
    }
    return node as LiveDirectory;
  }

  /** Readers that overlap share the reading of a directory. */
  #sharedIndex(node: LiveNode): Promise<DirectoryIndex> {
    const reading =
      this.#indexReads.get(node) ?? this.#readIndex(node).finally(() => this.#indexReads.delete(node));
    this.#indexReads.set(node, reading);
    return reading;
  }

  async #readIndex(node: LiveNode): Promise<DirectoryIndex> {
    if (node.lostFrom === 0n) throw damaged(node.ino, node.fault ?? "");
    const index = await DirectoryIndex.load(node.data);
    if (index.isHealthy) return index;
    const { entries, faults } = await listDirectory(node);
    node.fault = faults[0] ?? "the directory is damaged";
    if (faults.length > 0) node.lostFrom = node.inode.size;
    const parent = index.find(Buffer.from(".."))?.ino ?? node.ino;
    return DirectoryIndex.of([...dotEntries(node.ino, parent), ...entries]);
  }

  get needsTrim(): boolean {
    return this.#addedBytes >= CACHE_BYTES / 4;
  }

  /** Call while no operation runs. A directory's weight is capped, so that a huge one is not read again and again. */
  trim(mustStay: (node: LiveNode) => boolean): void {
    this.#addedBytes = 0;
    let files = 0;
    let directories = 0;
    for (const node of [...this.#nodes.values()].reverse()) {
      if (node.index) directories += Math.min(NODE_BYTES + Number(node.index.size) * 2, CACHE_BYTES / 4);
      else files += NODE_BYTES;
      if ((node.index ? directories : files) > CACHE_BYTES && !mustStay(node)) this.#nodes.delete(node.ino);
    }
  }
}
