import { errnoOf, messageOf } from "../util/errors.js";
import { Turns } from "../util/turns.js";
import { FileSystemError } from "../volume/tree/file-system-error.js";
import { REPAIR_HINT } from "./admission.js";
import type { MountedVolume } from "./mounted-volume.js";
import type { Writer } from "./writer.js";

/** A commit stops all requests, so it waits for a pause of one tick. */
const TICK_MS = 1000;
/** The next tick after this commits in any case, which makes it within 5 seconds, as on ext4. */
const OVERDUE_MS = 3500;
/** How often the ranges that are no longer being written are dropped from the journal. */
const AGEING_TICKS = 30;
const MAX_WARNINGS = 100;

type Work<T> = (mounted: MountedVolume) => T | Promise<T>;

function asFileSystemError(error: unknown): FileSystemError {
  if (error instanceof FileSystemError) return error;
  const cause = errnoOf(error instanceof Error ? error.cause : undefined);
  const isFull = ["ENOSPC", "EDQUOT", "SQLITE_FULL"].includes(cause ?? "");
  const otherCode = cause === "EFBIG" ? cause : "EIO";
  return new FileSystemError(isFull ? "ENOSPC" : otherCode, messageOf(error), { cause: error });
}

/**
 * Runs a file system's operations in the order given: those that only read side by side, and each other one alone.
 * It commits between them, and ends all writing after a fault.
 */
export class Operations {
  #isClosed = false;
  readonly #turns = new Turns();
  readonly #warned = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #ticks = 0;
  #wasUsed = false;
  /** When the first change since the last tick's commit was made. */
  #waitingSince: number | undefined;

  constructor(
    /** Replace it only within `run`. */
    public mounted: MountedVolume,
    private readonly onWarning: ((message: string, hint?: string) => void) | undefined,
  ) {}

  #warn(message: string): void {
    if (this.#warned.size >= MAX_WARNINGS || this.#warned.has(message)) return;
    this.#warned.add(message);
    this.onWarning?.(message);
  }

  /** True if this has made the volume read-only. */
  #endWritingAfter(error: FileSystemError | undefined): boolean {
    const { transaction, obstacle } = this.mounted;
    if (!transaction || obstacle) return false;
    if (!error?.isDamage && !transaction.failure && !transaction.needsRecovery) return false;
    const reason = messageOf(transaction.failure ?? error);
    this.mounted.obstacle = { reason, hint: REPAIR_HINT };
    this.onWarning?.(`the volume is read-only from now on: ${reason}`, REPAIR_HINT);
    return true;
  }

  #noteFailure(cause: unknown): FileSystemError {
    const error = asFileSystemError(cause);
    if (!this.#endWritingAfter(error) && error.code === "EIO") this.#warn(error.message);
    return error;
  }

  async #tick({ transaction }: MountedVolume): Promise<void> {
    const isOverdue = performance.now() - (this.#waitingSince ?? 0) >= OVERDUE_MS;
    const isPause = !this.#wasUsed;
    if (++this.#ticks % AGEING_TICKS === 0 && transaction?.age()) await transaction.commit();
    if (isOverdue || isPause) {
      await transaction?.sync();
      this.#waitingSince = undefined;
    }
    this.#timer = undefined;
    this.#wasUsed = false;
  }

  async #runTick(): Promise<void> {
    try {
      await this.run((mounted) => this.#tick(mounted));
    } catch {
      // The transaction keeps the failure for every later sync. After a remount, the ticks have to start again.
      this.#timer = undefined;
    }
  }

  /** Also call this when something outside an operation has given the next commit work. */
  scheduleCommit(): void {
    const { transaction } = this.mounted;
    if (this.#timer) this.#wasUsed = true;
    else if (transaction && !transaction.isIdle && !transaction.failure && !this.#isClosed) {
      this.#waitingSince ??= performance.now();
      this.#timer = setTimeout(() => this.#runTick(), TICK_MS).unref();
    }
  }

  get #isCommitDue(): boolean {
    const { transaction } = this.mounted;
    return !!transaction?.isFull && !transaction.failure;
  }

  async #inTurn<T>(isShared: boolean, work: Work<T>): Promise<T> {
    const turn = this.#turns.begin(isShared);
    if (turn) await turn;
    try {
      if (this.#isClosed || this.mounted.isClosed)
        throw new FileSystemError("EBADF", "the file system is closed");
      if (!isShared && this.#isCommitDue) await this.mounted.transaction?.commit();
      const result = await work(this.mounted);
      // A read that has gone around a failed member has succeeded.
      if (this.mounted.assembly.volume.failure) this.#endWritingAfter(undefined);
      return result;
    } catch (error) {
      throw this.#noteFailure(error);
    } finally {
      const { nodes, transaction } = this.mounted;
      if (!isShared && nodes.needsTrim) nodes.trim((node) => transaction?.holds(node) ?? false);
      this.scheduleCommit();
      this.#turns.end();
    }
  }

  /** Runs `work` alone. */
  run<T>(work: Work<T>): Promise<T> {
    return this.#inTurn(false, work);
  }

  /** For work that changes nothing but access times. Now and then it runs alone, for a commit or to free memory. */
  read<T>(work: Work<T>): Promise<T> {
    return this.#inTurn(!this.mounted.nodes.needsTrim && !this.#isCommitDue, work);
  }

  change<T>(work: (writer: Writer) => Promise<T>): Promise<T> {
    return this.run(({ activeWriter, obstacle }) => {
      if (activeWriter) return work(activeWriter);
      const why = obstacle ? `: ${obstacle.reason}` : "";
      throw new FileSystemError("EROFS", `the file system is read-only${why}`, { hint: obstacle?.hint });
    });
  }

  /** Resolves when those under way have ended. No further one starts. */
  async close(): Promise<void> {
    const end = () => {
      this.#isClosed = true;
      clearTimeout(this.#timer);
    };
    // A commit that fails here fails again when the transaction ends.
    await this.run(end).catch(end);
  }
}
