import type { CommitStamp } from "../../format/commit-stamp.js";
import { MAX_INO } from "../../format/ids.js";
import { encodeInode, type Inode } from "../../format/inode.js";
import type { JournalEntry, JournalRecord } from "../../format/journal.js";
import { ascending, max, min } from "../../util/numbers.js";

/** What a mount that has not ended has left on one member. */
export interface MountTraces {
  /** The newest intact record in its journal. */
  record: JournalRecord | undefined;
  /** The record before it has been removed, which happens only once every member has this one on disk. */
  isOnAllMembers: boolean;
  /** Earlier releases wrote none. */
  stamp: CommitStamp | undefined;
  /** The mount ran over a real target, whose attributes may be older than data that it has flushed. */
  hasClaim: boolean;
}

/** The latest commit of which the member has both the record and the data. A stamp may lag by one. */
const commitHeld = (sequence: bigint, { stamp }: MountTraces) =>
  stamp ? min(sequence, stamp.sequence + 1n) : sequence;

/** Whether a member lacks a commit that the other shows to have been on every member. No crash does that. */
export function hasMissedCommit(own: MountTraces | undefined, other: MountTraces | undefined): boolean {
  if (!own?.record || !other?.record) return false;
  const onAllMembers = other.record.sequence - (other.isOnAllMembers ? 0n : 1n);
  return commitHeld(own.record.sequence, own) < commitHeld(onAllMembers, other);
}

/** What the journal says of a volume that is mounted for writing, or was not unmounted. */
export class InterruptedMount {
  /** The newest record that any member has. */
  readonly record: JournalRecord | undefined;
  /** The data has seen commits that the attributes have not, or nothing rules that out. */
  readonly mayHaveLaterCommits: boolean;
  /** The attributes have seen commits that the data has not. */
  readonly isDataBehind: boolean;
  /** The highest sequence number in a record or a stamp. Undefined if the mount wrote no stamps. */
  readonly lastStamped: bigint | undefined;
  /** Inodes from this number on may have their attributes on the devices, and not their data. */
  readonly #firstUnstamped: bigint | undefined;
  readonly #entries: Map<bigint, JournalEntry>;

  private constructor(traces: readonly MountTraces[]) {
    const records = traces.flatMap(({ record }) => record ?? []);
    const stamps = traces.flatMap(({ stamp }) => stamp ?? []);
    this.record = records.sort((a, b) => ascending(b.sequence, a.sequence))[0];
    const sequence = this.record?.sequence ?? 0n;
    this.mayHaveLaterCommits =
      stamps.length > 0
        ? stamps.some((stamp) => stamp.sequence > sequence)
        : traces.some(({ hasClaim }) => hasClaim);
    this.isDataBehind = stamps.some((stamp) => stamp.sequence + 1n < sequence);
    this.lastStamped =
      stamps.length > 0 ? stamps.map((stamp) => stamp.sequence).reduce(max, sequence) : undefined;
    const lagging = stamps.filter((stamp) => stamp.sequence < sequence);
    this.#firstUnstamped = lagging.map(({ nextIno }) => nextIno).sort(ascending)[0];
    this.#entries = new Map(this.record?.entries.map((entry) => [entry.ino, entry]));
  }

  static on(
    members: readonly ({ mount: MountTraces | undefined } | undefined)[],
  ): InterruptedMount | undefined {
    const traces = members.flatMap((member) => member?.mount ?? []);
    return traces.length > 0 ? new InterruptedMount(traces) : undefined;
  }

  /** Whether the mount may have been writing to this file. */
  wasWriting(ino: bigint): boolean {
    return !!this.#entries.get(ino)?.busy.length;
  }

  /** Up to this size, the mount has left the file's components at their full length, holes included. 0 if unknown. */
  fullSizeOf(ino: bigint, inode: Inode): bigint {
    const entry = this.#entries.get(ino);
    const size = min(inode.size, entry?.after.size ?? inode.size);
    const isNew = ino >= (this.#firstUnstamped ?? MAX_INO) && ino < (this.record?.reserved.start ?? 0n);
    const isAsRecorded = entry ? isBeforeOrAfter(entry, encodeInode(inode)) : true;
    const wasLeftFull = this.wasWriting(ino) || isNew || this.isDataBehind;
    return isAsRecorded && wasLeftFull ? size : 0n;
  }
}

/** Whether the inode is as the commit found it or left it. Otherwise it is damaged, or has been changed since. */
export const isBeforeOrAfter = ({ before, after }: JournalEntry, inode: Buffer): boolean =>
  [before, after].some((known) => encodeInode(known).equals(inode));
