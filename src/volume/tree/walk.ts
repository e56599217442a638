import { MAX_NAME_LENGTH } from "../../format/directory.js";
import { FileType, typeOfRecord } from "../../format/file-type.js";
import { settleAll } from "../../util/concurrency.js";
import { ascending } from "../../util/numbers.js";
import type { Volume } from "../members/volume.js";
import { listDirectory } from "./directory.js";
import type { Flaw, PathFlaw } from "./flaws.js";
import { type Node, openNode, readTarget } from "./node.js";
import { flawsOf } from "./node-flaws.js";
import type { Subject } from "./path-lookup.js";

/** Each batch costs two round trips to a target. Their small files take at most 8 MiB. */
const ENTRIES_AT_ONCE = 128;

/** A name in a tree. Names are in latin1, which keeps their bytes and sorts by them. */
export interface Entry {
  parent: Entry | undefined;
  /** For the top, its whole path. */
  name: string;
  ino: bigint;
  /** Undefined if nothing of it can be had. */
  node: Node | undefined;
  /** Also where only its inode can be had. */
  found?: Node;
  target?: Buffer;
  /** Of a small file, if the visitor wants it. */
  content?: Buffer;
  flaws: Flaw[];
  /** The names in this directory, while it is being walked. */
  names?: Set<string>;
}

export function pathOf(entry: Entry): Buffer {
  const names: string[] = [];
  for (let at: Entry | undefined = entry; at; at = at.parent) names.push(at.name === "/" ? "" : at.name);
  return Buffer.from(names.reverse().join("/") || "/", "latin1");
}

/** Gives a function that adds an entry's flaws to `flaws`, with its path, and tells `onFlaw` of each. */
export function flawReporter(
  flaws: PathFlaw[],
  onFlaw?: (flaw: PathFlaw) => void,
): (entry: Entry, found: readonly Flaw[]) => void {
  return (entry, found) => {
    for (const one of found) {
      const flaw = { path: pathOf(entry), inode: entry.ino, ...one };
      flaws.push(flaw);
      onFlaw?.(flaw);
    }
  };
}

/** Takes a name that ends in `suffix` and is not among `taken`. */
export function freeName(name: string, suffix: string, taken = new Set<string>()): string {
  for (let count = 0; ; count++) {
    const ending = count > 0 ? `${suffix}.${count}` : suffix;
    const free = name.slice(0, MAX_NAME_LENGTH - ending.length) + ending;
    if (taken.has(free)) continue;
    taken.add(free);
    return free;
  }
}

export interface Visitor {
  /** Files up to this size are read ahead, many at a time. */
  smallFiles?: bigint;
  /** For a directory, false keeps the walk out of it. */
  visit(entry: Entry): Promise<boolean> | boolean;
  /** After all that is in a directory. `flaws` is what reading it showed. */
  leave?(directory: Entry, flaws: Flaw[]): Promise<void> | void;
}

interface Child {
  name: string;
  ino: bigint;
  type: FileType;
  flaws: Flaw[];
}

interface Frame {
  directory: Entry;
  /** Both in reverse, so that the next is the last. */
  waiting: Child[];
  loaded: Entry[];
  flaws: Flaw[];
}

/** Walks trees in the order of their names, with no recursion, and enters no directory twice. */
export class Walker {
  readonly #entered = new Set<bigint>();

  constructor(
    private readonly volume: Volume,
    private readonly visitor: Visitor,
  ) {}

  async entryOf(
    parent: Entry | undefined,
    name: string,
    ino: bigint,
    found: Node | undefined,
  ): Promise<Entry> {
    const flaws: Flaw[] = found ? flawsOf(found) : [{ kind: "lost", reason: "its object is gone" }];
    const node = flaws[0]?.kind === "lost" ? undefined : found;
    const entry: Entry = { parent, name, ino, node, found, flaws };
    if (node?.type === FileType.symlink) entry.target = await readTarget(node);
    if (node?.type === FileType.file && node.data.size <= (this.visitor.smallFiles ?? -1n)) {
      const content = Buffer.allocUnsafe(Number(node.data.size));
      if ((await node.data.readInto(0n, content)).length === 0) entry.content = content;
    }
    return entry;
  }

  topEntry({ node, path }: Subject): Promise<Entry> {
    return this.entryOf(undefined, path.toString("latin1"), node.ino, node);
  }

  async #open(directory: Entry): Promise<Frame> {
    const { entries, faults } = directory.node
      ? await listDirectory(directory.node)
      : { entries: [], faults: [] };
    const children = entries
      .map(
        ({ name, ino, type }): Child => ({
          name: name.toString("latin1"),
          ino,
          type: typeOfRecord(type),
          flaws: [],
        }),
      )
      .sort((a, b) => (a.name < b.name ? -1 : a.name > b.name ? 1 : 0));
    directory.names = new Set(children.map(({ name }) => name));
    const waiting = children.flatMap((child, index) => {
      const before = children[index - 1];
      if (before?.name !== child.name) return child;
      if (before.ino === child.ino) return [];
      const flaws: Flaw[] = [
        { kind: "inferred", reason: "another entry has its name, so its number is added" },
      ];
      return { ...child, flaws, name: freeName(child.name, `#${child.ino}`, directory.names) };
    });
    const more = faults.length > 1 ? `, and ${faults.length - 1} more` : "";
    const flaws: Flaw[] =
      faults.length > 0 ? [{ kind: "partial", reason: `names may be missing: ${faults[0]}${more}` }] : [];
    return { directory, waiting: waiting.reverse(), loaded: [], flaws };
  }

  async #load({ directory, waiting }: Frame): Promise<Entry[]> {
    const load = async ({ name, ino, type, flaws }: Child) => {
      const entry = await this.entryOf(directory, name, ino, await openNode(this.volume, ino, type));
      entry.flaws.push(...flaws);
      return entry;
    };
    const children = waiting.splice(-ENTRIES_AT_ONCE);
    // A store reads ahead when it is asked for ascending numbers.
    const byNumber = children.toSorted((a, b) => ascending(a.ino, b.ino));
    const loading = new Map(byNumber.map((child) => [child, load(child)]));
    return settleAll(children.map((child) => loading.get(child) as Promise<Entry>));
  }

  /** Whether to go into it. */
  #visit(entry: Entry): Promise<boolean> | boolean {
    if (entry.node?.type === FileType.directory && this.#entered.has(entry.ino)) {
      entry.node = undefined;
      entry.flaws = [
        { kind: "lost", reason: "it is a second name of a directory, whose files are under the first" },
      ];
    }
    if (entry.node?.type === FileType.directory) this.#entered.add(entry.ino);
    return this.visitor.visit(entry);
  }

  async walk(top: Entry): Promise<void> {
    const stack = (await this.#visit(top)) ? [await this.#open(top)] : [];
    for (let frame = stack.at(-1); frame; frame = stack.at(-1)) {
      if (frame.loaded.length === 0 && frame.waiting.length > 0) frame.loaded = await this.#load(frame);
      const entry = frame.loaded.pop();
      if (entry) {
        if (await this.#visit(entry)) stack.push(await this.#open(entry));
        continue;
      }
      await this.visitor.leave?.(frame.directory, frame.flaws);
      stack.pop();
    }
  }
}
