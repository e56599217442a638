import { FileType } from "../../format/file-type.js";
import type { Inode } from "../../format/inode.js";
import type { JournalEntry } from "../../format/journal.js";
import { isStore } from "../../osd/claims.js";
import { isOsdError } from "../../osd/errors.js";
import type { Osd } from "../../osd/osd.js";
import { forEachConcurrently } from "../../util/concurrency.js";
import type { Range } from "../../util/ranges.js";
import { fitComponents, holdsAllOf } from "../data/resize.js";
import type { Assembly } from "../members/assemble.js";
import { readCounters } from "../members/counters.js";
import { advanceGeneration } from "../members/generations.js";
import { JournalSlots } from "../members/journal-slots.js";
import { markPartition } from "../members/marks.js";
import type { Volume } from "../members/volume.js";
import { writeCounters } from "../members/write-counters.js";
import type { LiveNode } from "../tree/live-nodes.js";
import { writeInode } from "../tree/write-node.js";
import { BusyFiles } from "./busy-files.js";
import { InodeNumbers } from "./inode-numbers.js";
import { clearMountMarks, idleRecord, removeObjects, writeChunks } from "./steps.js";

/** The most that one commit takes, which bounds the changes that wait in memory. */
const LIMITS = { nodes: 16384, chunks: 256 };

async function storeNode(
  { ino, type, data, inode, layouts, isWrapped }: LiveNode,
  chunks: JournalEntry["chunks"],
): Promise<void> {
  await writeChunks(data, chunks);
  const isFull = type !== FileType.file || (!isWrapped && holdsAllOf(data.components, data.size));
  await writeInode(data.components.volume, ino, inode, isFull ? layouts : undefined);
}

/** A node in a commit. `before` is its inode as of the last commit, and undefined if it is new. */
interface NodeChange {
  node: LiveNode;
  before: Inode | undefined;
  chunks: JournalEntry["chunks"];
}

/**
 * The changes of a mount that are not on the devices yet. File data and new inodes are written in place, where
 * nothing refers to them, and flushed. Changes to older inodes and directories go to the journal, and only then
 * to their places. So wherever it is interrupted, `recoverFromMount` can bring the volume to the state of one commit.
 */
export class Transaction {
  /** Counts names, for the counters. */
  names: bigint;
  #failure: unknown;
  /** Something is left for the recovery, so the mark stays. */
  needsRecovery = false;
  readonly #changed = new Set<LiveNode>();
  readonly #busy = new BusyFiles();
  /** The orphan list: inodes without a name. */
  readonly #orphans = new Set<bigint>();
  /** The orphans that nobody uses any more. The next commit removes them. */
  readonly #unused = new Set<bigint>();
  #changedChunks = 0;
  #isSynced = true;
  #hasWritten = false;
  #sequence: bigint;
  readonly #numbers: InodeNumbers;

  private constructor(
    readonly volume: Volume,
    private readonly slots: JournalSlots,
    assembly: Assembly,
    readonly isChecked: boolean,
  ) {
    this.#numbers = new InodeNumbers(assembly, isChecked);
    this.names = readCounters(assembly)[0]?.numFiles ?? 0n;
    this.#sequence = slots.lastSequence + 1n;
  }

  /** Marks the volume as mounted. `isChecked` says that its counters are known to be right. */
  static async begin(assembly: Assembly, isChecked: boolean): Promise<Transaction> {
    const { volume } = assembly;
    const slots = await JournalSlots.read(volume);
    const transaction = new Transaction(volume, slots, assembly, isChecked);
    const record = idleRecord(transaction.#sequence, transaction.#numbers.next);
    await advanceGeneration(volume);
    try {
      await slots.write(record);
      await slots.stamp(record);
      for (const osd of volume.currentOsds) await markPartition(osd, volume.pid, "mount");
    } catch (error) {
      // The caller may go on read-only. If this fails too, it finds the marks and says so.
      await clearMountMarks(volume, slots, { ...record, sequence: record.sequence + 1n }).catch(() => {});
      throw error;
    }
    return transaction;
  }

  /** After a commit or a member has failed, the state of the devices is unknown, so nothing more is written. */
  get failure(): unknown {
    return this.#failure ?? this.volume.failure;
  }

  fail(error: unknown): void {
    this.#failure ??= error;
    // A store fails like this when its disk is full, and can still be read.
    const isOfStore = (osd: Osd) => isStore(osd) && isOsdError(error, "io") && error.address === osd.address;
    if (!this.volume.currentOsds.some(isOfStore)) this.volume.dropFailedMember(error);
  }

  get hasChanges(): boolean {
    return this.#changed.size + this.#unused.size > 0;
  }

  get isIdle(): boolean {
    return !this.hasChanges && this.#isSynced && this.#busy.size === 0;
  }

  get isFull(): boolean {
    return (
      Math.max(this.#changed.size, this.#unused.size) >= LIMITS.nodes || this.#changedChunks >= LIMITS.chunks
    );
  }

  /** About how much room the next commit takes on each member. */
  get pendingBytes(): number {
    return this.#changed.size * 1024 + this.#changedChunks * 3 * 4096;
  }

  holds(node: LiveNode): boolean {
    return this.#changed.has(node) || this.#busy.has(node);
  }

  /** Gives the node's inode, to be changed in place before anything else is awaited. */
  edit(node: LiveNode, changedChunks = 0): Inode {
    if (node.inode === node.stored) node.inode = { ...node.inode };
    this.#changed.add(node);
    this.#changedChunks += changedChunks;
    return node.inode;
  }

  noteWrite(): void {
    this.#hasWritten = true;
    this.#isSynced = false;
  }

  addOrphan(ino: bigint): void {
    this.#orphans.add(ino);
  }

  /** If the inode has no name either, the next commit removes it, and this gives true. */
  noteUnused(ino: bigint): boolean {
    if (!this.#orphans.has(ino)) return false;
    this.#unused.add(ino);
    return true;
  }

  isRemoved(ino: bigint): boolean {
    return this.#unused.has(ino);
  }

  async takeNumber(): Promise<bigint> {
    const numbers = this.#numbers;
    if (numbers.next === numbers.limit) await this.commit(await numbers.nextLimit());
    return numbers.next++;
  }

  /** Says that these bytes of a file are about to change. True if a commit has to come first. */
  async announce(node: LiveNode, range: Range): Promise<boolean> {
    if (!node.stored) return false;
    let busy = this.#busy.get(node);
    if (!busy) {
      // The driver leaves components short beside holes, and long after truncation.
      await fitComponents(node.data);
      busy = this.#busy.admit(node, !this.needsRecovery);
    }
    return busy.use(range);
  }

  /** For bytes that a failed write has left torn. */
  leaveToRecovery(node: LiveNode, range: Range): void {
    (this.#busy.get(node) ?? this.#busy.admit(node, false)).use(range);
    node.torn = range;
    this.#changed.add(node);
    this.needsRecovery = true;
  }

  /** Forgets what has not been written to since the last call. True if a commit should record that. */
  age(): boolean {
    if (this.needsRecovery || this.#busy.size === 0) return false;
    this.#busy.age();
    return true;
  }

  /** New nodes that nobody is writing to need no entry: they are stored in place before the record. */
  #journalEntries(changes: readonly NodeChange[], removed: readonly LiveNode[]): JournalEntry[] {
    const entries: JournalEntry[] = [];
    for (const { node, before, chunks } of changes) {
      const { ino, inode: after } = node;
      const busy = this.#busy.get(node)?.ranges;
      if (before || busy) entries.push({ ino, before: before ?? after, after, busy: busy ?? [], chunks });
    }
    // What is about to be removed may keep its name for a moment. Its inode shows whether it has been used since.
    for (const { ino, stored } of removed)
      if (stored) entries.push({ ino, before: stored, after: stored, busy: [], chunks: [] });
    return entries;
  }

  #storeInPlace(changes: readonly NodeChange[]): Promise<void> {
    return forEachConcurrently(
      changes.filter(({ node }) => this.#changed.has(node)),
      ({ node, chunks }) => storeNode(node, chunks),
    );
  }

  async #commit(limit: bigint): Promise<void> {
    const { volume } = this;
    this.#isSynced = false;
    this.#hasWritten = false;
    const unused = new Set(this.#unused);
    const nodes = [...new Set([...this.#changed, ...this.#busy.keys()])];
    const changes = nodes
      .filter(({ ino }) => !unused.has(ino))
      .map((node): NodeChange => ({ node, before: node.stored, chunks: node.index?.takeChanges() ?? [] }));
    const removed = nodes.filter(({ ino }) => unused.has(ino));
    const entries = this.#journalEntries(changes, removed);

    await this.#storeInPlace(changes.filter(({ before }) => !before));
    // A store flushes its data first, and then all attributes in one step, the record among them.
    const isOneStore = volume.members.length === 1 && volume.currentOsds.every(isStore);
    if (!isOneStore) await volume.flush();
    const sequence = ++this.#sequence;
    const reserved = { start: this.#numbers.next, end: limit };
    const record = { sequence, reserved, names: this.names, orphans: [...this.#orphans], entries };
    await this.slots.write(record);
    await this.slots.stamp(record);
    await this.#storeInPlace(changes.filter(({ before }) => before));
    await removeObjects(volume, unused);
    if (limit !== this.#numbers.limit) await writeCounters(volume, { nextId: limit, numFiles: this.names });

    for (const node of nodes) {
      node.stored = node.inode;
      if (unused.has(node.ino)) this.#busy.delete(node);
    }
    for (const ino of unused) {
      this.#orphans.delete(ino);
      this.#unused.delete(ino);
    }
    this.#changed.clear();
    this.#changedChunks = 0;
    this.#numbers.limit = limit;
  }

  async #unlessFailed(work: () => Promise<void>): Promise<void> {
    if (this.failure) throw this.failure;
    try {
      await work();
    } catch (error) {
      this.fail(error);
      throw error;
    }
  }

  /** From now on no crash takes the changes back, though they may be only in the journal. */
  commit(limit = this.#numbers.limit): Promise<void> {
    return this.#unlessFailed(() => this.#commit(limit));
  }

  /** Puts everything in its place on disk. */
  async sync(): Promise<void> {
    // An overwrite need not change the inode. Only a new record then shows that a copy of a member is older.
    if (this.hasChanges || (this.#hasWritten && this.volume.members.length > 1)) await this.commit();
    await this.#unlessFailed(() => this.volume.flush());
    this.#isSynced = true;
  }

  /** Removes what has no name, gives back the numbers that were not used, and marks the volume as unmounted. */
  async end(): Promise<void> {
    for (const ino of this.#orphans) this.#unused.add(ino);
    await this.sync();
    if (this.needsRecovery) return;
    await writeCounters(this.volume, { nextId: this.#numbers.next, numFiles: this.names });
    await clearMountMarks(this.volume, this.slots, idleRecord(this.#sequence + 1n, this.#numbers.next));
  }
}
