import { FileType } from "../../format/file-type.js";
import { hasOnlyStores } from "../members/each-object.js";
import type { Volume } from "../members/volume.js";
import { type Child, childrenOf } from "./children.js";
import type { Entry } from "./entry.js";
import { type Batch, EntryLoader } from "./entry-loader.js";
import type { Flaw } from "./flaws.js";
import type { Node, Subject } from "./node.js";

const ENTRIES_AT_ONCE = 128;
/** A directory costs a round trip to a target, and a batch two, so the next ones are started before their turn. */
const AHEAD = { batches: 3, directories: 8, directorySize: 64n << 10n };

export interface Visitor {
  /** Files up to this size are read ahead, many at a time. */
  smallFiles?: bigint;
  /** The visitor enters nearly every directory, so they may be read ahead. */
  isRecursive?: boolean;
  /** For a directory, false keeps the walk out of it. */
  visit(entry: Entry): Promise<boolean> | boolean;
  /** After all that is in a directory. `flaws` is what reading it showed. */
  leave?(directory: Entry, flaws: Flaw[]): Promise<void> | void;
}

/** A directory that is being walked. Its children move from `waiting` through `started` to `loaded`. */
interface Frame {
  directory: Entry;
  /** In reverse, as `loaded` is, so that the next is the last. */
  waiting: Child[];
  started: Promise<Batch>[];
  loaded: Entry[];
  flaws: Flaw[];
}

const isDirectory = ({ node }: Entry) => node?.type === FileType.directory;

/** Walks trees in the order of their names, with no recursion, and enters no directory twice. */
export class Walker {
  readonly #loader: EntryLoader;
  readonly #hasRoundTrips: boolean;
  readonly #entered = new Set<bigint>();
  /** Directories that were opened before their turn, each under only one of its names. */
  readonly #early = new Map<bigint, { entry: Entry; frame: Promise<Frame> }>();
  readonly #underWay = new Set<Promise<unknown>>();

  constructor(
    volume: Volume,
    private readonly visitor: Visitor,
  ) {
    this.#loader = new EntryLoader(volume, visitor.smallFiles);
    this.#hasRoundTrips = !hasOnlyStores(volume);
  }

  entryOf(parent: Entry | undefined, name: string, ino: bigint, found: Node | undefined): Promise<Entry> {
    return this.#loader.loadOne(parent, name, ino, found);
  }

  topEntry({ node, path }: Subject): Promise<Entry> {
    return this.entryOf(undefined, path.toString("latin1"), node.ino, node);
  }

  /** A failure is thrown when its turn comes, and not at all if that never does. */
  #inBackground<T>(work: Promise<T>): Promise<T> {
    const end = () => this.#underWay.delete(work);
    this.#underWay.add(work);
    work.then(end, end);
    return work;
  }

  #startBatches({ directory, waiting, started }: Frame, count: number): void {
    while (started.length < count && waiting.length > 0)
      started.push(this.#inBackground(this.#loader.load(directory, waiting.splice(-ENTRIES_AT_ONCE))));
  }

  async #open(directory: Entry): Promise<Frame> {
    const { children, flaws } = await childrenOf(directory);
    const frame = { directory, waiting: children.reverse(), started: [], loaded: [], flaws };
    this.#startBatches(frame, 1);
    return frame;
  }

  #openEarly({ loaded }: Frame): void {
    if (!this.#hasRoundTrips || !this.visitor.isRecursive) return;
    for (const entry of loaded.filter(isDirectory).slice(-AHEAD.directories).reverse()) {
      const isKnown = this.#early.has(entry.ino) || this.#entered.has(entry.ino);
      if (!isKnown && (entry.node as Node).data.size <= AHEAD.directorySize)
        this.#early.set(entry.ino, { entry, frame: this.#inBackground(this.#open(entry)) });
    }
  }

  #enter(directory: Entry): Promise<Frame> {
    const early = this.#early.get(directory.ino);
    this.#early.delete(directory.ino);
    return early?.entry === directory ? early.frame : this.#open(directory);
  }

  async #loadNext(frame: Frame): Promise<void> {
    this.#startBatches(frame, this.#hasRoundTrips ? 1 + AHEAD.batches : 1);
    const batch = await frame.started.shift();
    frame.loaded = batch ? await this.#loader.complete(batch) : [];
    this.#openEarly(frame);
  }

  /** Whether to go into it. */
  async #visit(entry: Entry): Promise<boolean> {
    if (isDirectory(entry) && this.#entered.has(entry.ino)) {
      entry.node = undefined;
      entry.flaws = [
        { kind: "lost", reason: "it is a second name of a directory, whose files are under the first" },
      ];
    }
    if (isDirectory(entry)) this.#entered.add(entry.ino);
    const enters = await this.visitor.visit(entry);
    this.#loader.release(entry);
    return enters;
  }

  async #walk(top: Entry): Promise<void> {
    const stack = (await this.#visit(top)) ? [await this.#enter(top)] : [];
    for (let frame = stack.at(-1); frame; frame = stack.at(-1)) {
      if (frame.loaded.length === 0) await this.#loadNext(frame);
      const entry = frame.loaded.pop();
      if (!entry) {
        await this.visitor.leave?.(frame.directory, frame.flaws);
        stack.pop();
      } else if (await this.#visit(entry)) {
        stack.push(await this.#enter(entry));
        this.#openEarly(frame);
      }
    }
  }

  /** Ends only when no read is under way. */
  async walk(top: Entry): Promise<void> {
    try {
      await this.#walk(top);
    } finally {
      while (this.#underWay.size > 0) await Promise.allSettled(this.#underWay);
    }
  }
}
