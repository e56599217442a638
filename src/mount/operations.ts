import { limited } from "../util/concurrency.js";
import { errnoOf, messageOf } from "../util/errors.js";
import { FileSystemError } from "../volume/tree/file-system-error.js";
import type { LiveNodes } from "../volume/tree/live-nodes.js";
import { type Obstacle, REPAIR_HINT } from "./admission.js";
import type { Writer } from "./writer.js";

const COMMIT_INTERVAL_MS = 5000;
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
  isClosed = false;
  readonly #inTurn = limited(1);
  readonly #warned = new Set<string>();
  #timer: NodeJS.Timeout | undefined;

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

  /** Also call this when something outside an operation has given the next commit work. */
  scheduleCommit(): void {
    const transaction = this.writer?.transaction;
    if (this.#timer || !transaction || transaction.isIdle || transaction.failure || this.isClosed) return;
    if (transaction.needsRecovery && !transaction.hasChanges) return;
    const commit = async () => {
      this.#timer = undefined;
      transaction.age();
      await transaction.commit();
      await transaction.sync();
    };
    this.#timer = setTimeout(() => this.run(commit).catch(() => {}), COMMIT_INTERVAL_MS).unref();
  }

  run<T>(work: () => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      if (this.isClosed) throw new FileSystemError("EBADF", "the file system is closed");
      const transaction = this.writer?.transaction;
      try {
        if (transaction?.isFull && !transaction.failure) await transaction.commit();
        return await work();
      } catch (error) {
        throw this.#noteFailure(error);
      } finally {
        this.nodes.trim((node) => transaction?.holds(node) ?? false);
        this.scheduleCommit();
      }
    });
  }

  change<T>(work: (writer: Writer) => Promise<T>): Promise<T> {
    return this.run(() => {
      const writer = this.activeWriter;
      if (writer) return work(writer);
      const why = this.obstacle ? `: ${this.obstacle.reason}` : "";
      throw new FileSystemError("EROFS", `the file system is read-only${why}`, { hint: this.obstacle?.hint });
    });
  }

  /** `work` is the last operation. */
  close(work: () => Promise<void>): Promise<void> {
    return this.#inTurn(async () => {
      if (this.isClosed) return;
      this.isClosed = true;
      clearTimeout(this.#timer);
      await work();
    });
  }
}
