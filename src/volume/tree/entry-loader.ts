import { FileType } from "../../format/file-type.js";
import { settleAll } from "../../util/concurrency.js";
import { ascending } from "../../util/numbers.js";
import type { Volume } from "../members/volume.js";
import type { Child } from "./children.js";
import type { Entry } from "./entry.js";
import type { Flaw } from "./flaws.js";
import type { Node } from "./node.js";
import { doubtOfData, flawsOf, withFlaw } from "./node-flaws.js";
import { openNode, readTarget } from "./open-node.js";

/** How many bytes of small files may be held. Those read `early` leave room for those whose visit is `due`. */
const ROOM = { early: 16 << 20, due: 64 << 20 };

export interface Batch {
  entries: Entry[];
  /** Small files for whose content there was no room. */
  unread: Entry[];
}

/** Looks up the entries of a walk, and reads their small files within a bound on memory. */
export class EntryLoader {
  #held = 0;

  constructor(
    private readonly volume: Volume,
    private readonly smallFiles = -1n,
  ) {}

  async #entryOf(
    parent: Entry | undefined,
    name: string,
    ino: bigint,
    found: Node | undefined,
  ): Promise<Entry> {
    const flaws: Flaw[] = found ? flawsOf(found) : [{ kind: "lost", reason: "its object is gone" }];
    const node = flaws[0]?.kind === "lost" ? undefined : found;
    const entry: Entry = { parent, name, ino, node, found, flaws };
    if (node?.type !== FileType.symlink) return entry;
    entry.target = await readTarget(node);
    entry.flaws = withFlaw(flaws, doubtOfData(node.data));
    return entry;
  }

  /** False if it is a small file, and there is no room for it. */
  async #readSmall(entry: Entry, room: number): Promise<boolean> {
    const { node } = entry;
    if (node?.type !== FileType.file || node.data.size > this.smallFiles) return true;
    const size = Number(node.data.size);
    if (this.#held + size > room) return false;
    this.#held += size;
    const content = Buffer.allocUnsafe(size);
    if ((await node.data.readInto(0n, content)).length === 0) entry.content = content;
    else this.#held -= size;
    entry.flaws = withFlaw(entry.flaws, doubtOfData(node.data));
    return true;
  }

  async loadOne(
    parent: Entry | undefined,
    name: string,
    ino: bigint,
    found: Node | undefined,
  ): Promise<Entry> {
    const entry = await this.#entryOf(parent, name, ino, found);
    await this.#readSmall(entry, ROOM.due);
    return entry;
  }

  async load(directory: Entry, children: readonly Child[]): Promise<Batch> {
    const unread: Entry[] = [];
    const load = async ({ name, ino, type, flaws }: Child) => {
      const entry = await this.#entryOf(directory, name, ino, await openNode(this.volume, ino, type));
      entry.flaws.push(...flaws);
      if (!(await this.#readSmall(entry, ROOM.early))) unread.push(entry);
      return entry;
    };
    // A store reads ahead when it is asked for ascending numbers.
    const byNumber = children.toSorted((a, b) => ascending(a.ino, b.ino));
    const loading = new Map(byNumber.map((child) => [child, load(child)]));
    return {
      entries: await settleAll(children.map((child) => loading.get(child) as Promise<Entry>)),
      unread,
    };
  }

  /** For a batch whose turn has come. */
  async complete({ entries, unread }: Batch): Promise<Entry[]> {
    await settleAll(unread.map((entry) => this.#readSmall(entry, ROOM.due)));
    return entries;
  }

  /** Call after its visit. */
  release(entry: Entry): void {
    this.#held -= entry.content?.length ?? 0;
    entry.content = undefined;
  }
}
