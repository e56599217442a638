import { errnoOf, messageOf } from "../util/errors.js";
import type { Transaction } from "../volume/journal/transaction.js";
import { FileSystemError } from "../volume/tree/file-system-error.js";
import type { LiveNode, LiveNodes } from "../volume/tree/live-nodes.js";
import { type Obstacle, REPAIR_HINT } from "./admission.js";
import type { Writer } from "./writer.js";

/** A commit stops all requests, so it waits for a pause of one tick. */
const TICK_MS = 1000;
/** The next tick after this commits in any case, which makes it within 5 seconds, as on ext4. */
const OVERDUE_MS = 3500;
/** How often the ranges that are no longer being written are dropped from the journal. */
const AGEING_TICKS = 30;
const MAX_WARNINGS = 100;

function asFileSystemError(error: unknown): FileSystemError {
  if (error instanceof FileSystemError) return error;
  const cause = errnoOf(error instanceof Error ? error.cause : undefined);
  const isFull = ["ENOSPC", "EDQUOT", "SQLITE_FULL"].includes(cause ?? "");
  const code = isFull ? "ENOSPC" : cause === "EFBIG" ? cause : "EIO";
  return new FileSystemError(code, messageOf(error), { cause: error });
}

/** Runs a file system's operations one at a time, commits between them, and ends all writing after a fault. */
export class Operations {
  /** Why nothing is written, unless that was the wish. */
  obstacle: Obstacle | undefined;
  #isClosed = false;
  #isRunning = false;
  readonly #waiting: (() => void)[] = [];
  readonly #mustStay = (node: LiveNode) => this.writer?.transaction.holds(node) ?? false;
  readonly #warned = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #ticks = 0;
  #wasUsed = false;
  /** When the first change since the last tick's commit was made. */
  #waitingSince: number | undefined;

  constructor(
    private readonly nodes: LiveNodes,
    private readonly writer: Writer | undefined,
    private readonly onWarning: ((message: string, hint?: string) => void) | undefined,
  ) {}

  get activeWriter(): Writer | undefined {
    return this.obstacle || this.writer?.transaction.failure ? undefined : this.writer;
  }

  #warn(message: string): void {
    if (this.#warned.size >= MAX_WARNINGS || this.#warned.has(message)) return;
    this.#warned.add(message);
    this.onWarning?.(message);
  }

  #noteFailure(cause: unknown): FileSystemError {
    const [error, transaction] = [asFileSystemError(cause), this.writer?.transaction];
    if (
      transaction &&
      !this.obstacle &&
      (error.isDamage || transaction.failure || transaction.needsRecovery)
    ) {
      const reason = messageOf(transaction.failure ?? error);
      this.obstacle = { reason, hint: REPAIR_HINT };
      this.onWarning?.(`the volume is read-only from now on: ${reason}`, REPAIR_HINT);
    } else if (error.code === "EIO") {
      this.#warn(error.message);
    }
    return error;
  }

  async #tick(transaction: Transaction): Promise<void> {
    const isOverdue = performance.now() - (this.#waitingSince ?? 0) >= OVERDUE_MS;
    const isPause = !this.#wasUsed;
    if (++this.#ticks % AGEING_TICKS === 0 && transaction.age()) await transaction.commit();
    if (isOverdue || isPause) {
      await transaction.sync();
      this.#waitingSince = undefined;
    }
    this.#timer = undefined;
    this.#wasUsed = false;
  }

  /** Also call this when something outside an operation has given the next commit work. */
  scheduleCommit(): void {
    const transaction = this.writer?.transaction;
    if (this.#timer) this.#wasUsed = true;
    else if (transaction && !transaction.isIdle && !transaction.failure && !this.#isClosed) {
      this.#waitingSince ??= performance.now();
      // A failure is kept in the transaction, and reported by every later sync.
      this.#timer = setTimeout(
        () => this.run(() => this.#tick(transaction)).catch(() => {}),
        TICK_MS,
      ).unref();
    }
  }

  /** Every request passes here, so taking turns is written out, and costs nothing where none waits. */
  async run<T>(work: () => T | Promise<T>): Promise<T> {
    if (this.#isRunning) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    this.#isRunning = true;
    try {
      if (this.#isClosed) throw new FileSystemError("EBADF", "the file system is closed");
      const transaction = this.writer?.transaction;
      if (transaction?.isFull && !transaction.failure) await transaction.commit();
      return await work();
    } catch (error) {
      throw this.#noteFailure(error);
    } finally {
      this.nodes.trim(this.#mustStay);
      this.scheduleCommit();
      const next = this.#waiting.shift();
      this.#isRunning = next !== undefined;
      next?.();
    }
  }

  change<T>(work: (writer: Writer) => Promise<T>): Promise<T> {
    return this.run(() => {
      const writer = this.activeWriter;
      if (writer) return work(writer);
      const why = this.obstacle ? `: ${this.obstacle.reason}` : "";
      throw new FileSystemError("EROFS", `the file system is read-only${why}`, { hint: this.obstacle?.hint });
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
