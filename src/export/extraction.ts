import { FileType, modeOf } from "../format/file-type.js";
import { ROOT_INO } from "../format/ids.js";
import { currentTime, newInode } from "../format/inode.js";
import { min } from "../util/numbers.js";
import type { Meter } from "../util/progress.js";
import type { Volume } from "../volume/members/volume.js";
import { type Entry, flawReporter, freeName } from "../volume/tree/entry.js";
import type { Flaw, PathFlaw } from "../volume/tree/flaws.js";
import type { Node, Subject } from "../volume/tree/node.js";
import { doubtOfData, partialFlaw, withFlaw } from "../volume/tree/node-flaws.js";
import { openNode } from "../volume/tree/open-node.js";
import { type Visitor, Walker } from "../volume/tree/walk.js";
import { type Block, readBlocks } from "./blocks.js";
import { findOrphans } from "./orphans.js";
import { type Content, type Item, ItemError, type Sink } from "./sink.js";
import { UnsetMetadata } from "./unset-metadata.js";

const PARTIAL = ".partial";
/** For progress, a name counts as this many bytes. */
const NAME_COST = 4096;

/** About the bytes that extracting the entry moves. */
export function costOf({ node }: Entry): number {
  const stored =
    node?.data.components.lengths.reduce((sum: bigint, length) => sum + (length ?? 0n), 0n) ?? 0n;
  return NAME_COST + (node?.type === FileType.file ? Number(min(node.data.size, stored)) : 0);
}

/** A directory that the volume does not have. */
const madeUpDirectory = () => ({
  type: FileType.directory,
  inode: newInode({ mode: modeOf(FileType.directory, 0o700) }, currentTime()),
});

/** The top entry is named by its whole path. A directory there is the destination itself, and has no name. */
function itemNameOf({ parent, name }: Entry, type: FileType): string {
  if (parent) return name;
  return type === FileType.directory ? "" : name.slice(name.lastIndexOf("/") + 1);
}

export interface ExtractResult {
  /** The names that were written, directories too. */
  paths: number;
  /** The sizes of the regular files, each counted once. */
  bytes: bigint;
  flaws: PathFlaw[];
}

/** Hands one tree to a sink, and notes what does not come out whole. */
export class Extraction implements Visitor {
  readonly smallFiles = 64n << 10n;
  readonly isRecursive = true;
  readonly result: ExtractResult = { paths: 0, bytes: 0n, flaws: [] };
  readonly #walker: Walker;
  readonly #report: ReturnType<typeof flawReporter>;
  /** For each file that may have several names: where it was written, for the hard links. */
  readonly #places = new Map<bigint, unknown>();
  readonly #unset = new UnsetMetadata();

  constructor(
    private readonly volume: Volume,
    private readonly sink: Sink,
    private readonly meter: Meter,
    onFlaw: ((flaw: PathFlaw) => void) | undefined,
    /** Collects the inodes that were reached. Given only if orphans are wanted. */
    private readonly seen?: Set<bigint>,
  ) {
    this.#walker = new Walker(volume, this);
    this.#report = flawReporter(this.result.flaws, onFlaw);
  }

  #count(paths: number, bytes: bigint): void {
    this.result.paths += paths;
    this.result.bytes += bytes;
  }

  /** False if the work failed for this entry alone, which is reported. Any other error ends the extraction. */
  async #attempt(entry: Entry, work: () => Promise<void> | void): Promise<boolean> {
    try {
      await work();
      return true;
    } catch (error) {
      if (!(error instanceof ItemError)) throw error;
      this.#report(entry, [error.flaw]);
      return false;
    }
  }

  async *#blocksOf(
    entry: Entry,
    { data }: Node,
    extents: Content["extents"],
    cost: { left: number },
  ): AsyncGenerator<Block> {
    for await (const block of readBlocks(data, extents)) {
      const [lost] = block.lost;
      entry.flaws = withFlaw(entry.flaws, lost ? partialFlaw(data, lost.start) : doubtOfData(data));
      yield block;
      const step = Math.min(cost.left, block.bytes.length);
      cost.left -= step;
      await this.meter.advance(step);
    }
  }

  async #contentOf(entry: Entry, node: Node, cost: { left: number }): Promise<Content | undefined> {
    if (node.type !== FileType.file) return undefined;
    const { content: bytes } = entry;
    if (bytes)
      return { extents: [{ start: 0n, end: node.data.size }], blocks: [{ offset: 0n, bytes, lost: [] }] };
    const extents = await node.data.storedExtents();
    return { extents, blocks: this.#blocksOf(entry, node, extents, cost) };
  }

  /** A file with gaps is saved as NAME.partial, so that nobody takes it for complete. */
  async #add(entry: Entry, node: Node, item: Item, cost: { left: number }): Promise<void> {
    const isHealthy = !node.diagnosis && entry.flaws.length === 0;
    if (entry.content && this.sink.addSmall && isHealthy && node.inode.links === 1) {
      this.#count(0, node.data.size);
      return this.sink.addSmall(item, entry.content);
    }
    const isPartial = () => entry.flaws[0]?.kind === "partial" && !node.diagnosis?.isWrapped;
    const markedName = () => freeName(item.name, PARTIAL, entry.parent?.names);
    const wasPartial = isPartial();
    const linkTarget = this.#places.get(node.ino);
    const named = wasPartial ? { ...item, name: markedName() } : item;
    let whyNoLink: string | undefined;
    if (linkTarget !== undefined) {
      whyNoLink = await this.sink.link(named, linkTarget);
      if (whyNoLink === undefined) return;
    }
    const place = await this.sink.add({ ...named, content: await this.#contentOf(entry, node, cost) });
    if (whyNoLink !== undefined) item.onUnset("link", whyNoLink);
    // A gap may have shown only while the data was read.
    if (isPartial() && !wasPartial) this.sink.rename?.(place, { ...item, name: markedName() });
    else if (node.inode.links !== 1 || node.diagnosis) this.#places.set(node.ino, place);
    if (node.type === FileType.file && linkTarget === undefined) this.#count(0, node.data.size);
  }

  #itemOf(entry: Entry, { type, inode }: Pick<Node, "type" | "inode">): Item {
    const { parent, ino, target } = entry;
    const onLateFlaw = (flaw: Flaw) => {
      this.#report(entry, [flaw]);
      if (type === FileType.file && flaw.kind === "refused") this.#count(-1, -inode.size);
    };
    const name = itemNameOf(entry, type);
    const onUnset: Item["onUnset"] = (property, reason) => this.#unset.add(entry, property, reason);
    return { name, ino, siblings: parent?.names, type, inode, target, onLateFlaw, onUnset };
  }

  async visit(entry: Entry): Promise<boolean> {
    const { node } = entry;
    const cost = { left: costOf(entry) };
    this.seen?.add(entry.ino);
    const write = (node: Node, item: Item) =>
      node.type === FileType.directory ? this.sink.enter(item) : this.#add(entry, node, item, cost);
    const isWritten =
      node !== undefined && (await this.#attempt(entry, () => write(node, this.#itemOf(entry, node))));
    if (isWritten) this.#count(1, 0n);
    this.#report(entry, entry.flaws);
    await this.meter.advance(cost.left);
    return isWritten && node.type === FileType.directory;
  }

  async leave(directory: Entry, flaws: Flaw[]): Promise<void> {
    this.#report(directory, flaws);
    if (!directory.parent) await this.#addOrphans(directory);
    await this.#attempt(directory, () => this.sink.leave(this.#itemOf(directory, directory.node as Node)));
  }

  async #addOrphans(root: Entry): Promise<void> {
    const orphans = this.seen ? await findOrphans(this.volume, this.seen) : [];
    if (orphans.length === 0) return;
    const name = freeName("lost+found", "", root.names);
    const folder: Entry = { parent: root, name, ino: 0n, node: undefined, flaws: [] };
    const item = this.#itemOf(folder, madeUpDirectory());
    if (!(await this.#attempt(folder, () => this.sink.enter(item)))) return;
    for (const ino of orphans) {
      if (this.seen?.has(ino)) continue;
      const node = await openNode(this.volume, ino);
      await this.#walker.walk(await this.#walker.entryOf(folder, `#${ino}`, ino, node));
    }
    await this.#attempt(folder, () => this.sink.leave(item));
  }

  /** Without a subject, the root is gone and only orphans are left. */
  async run(subject: Subject | undefined): Promise<ExtractResult> {
    const top = subject
      ? await this.#walker.topEntry(subject)
      : await this.#walker.entryOf(undefined, "/", ROOT_INO, undefined);
    await this.#walker.walk(top);
    if (!top.node) await this.#addOrphans(top);
    await this.sink.finish();
    for (const [entry, flaw] of this.#unset.flaws()) this.#report(entry, [flaw]);
    return this.result;
  }
}
