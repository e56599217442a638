import type { Range } from "../util/ranges.js";

/** The kernel sends at most eight requests ahead of a waiting FORGET. */
const RETRY_AFTER_MESSAGES = 16;

export interface Retry {
  message: Buffer;
  /** The write-back that it has waited for. Absent if it has waited for disk space. */
  writeBack?: { range: Range; isDone: boolean };
}

/**
 * Requests that get a second try. Some found no room: a removed file keeps its room until the kernel says FORGET,
 * and the requests that follow the removal can overtake that. Others wait for the kernel to write pages back.
 */
export class Postponed {
  readonly #withoutRoom: (Retry & { due: number })[] = [];
  readonly #writtenBack: Retry[] = [];
  #runningWriteBacks = 0;
  #arrivals = 0;

  noteArrival(): void {
    this.#arrivals++;
  }

  untilRoom(message: Buffer): void {
    this.#withoutRoom.push({ message: Buffer.from(message), due: this.#arrivals + RETRY_AFTER_MESSAGES });
  }

  untilWrittenBack(message: Buffer, range: Range, writeBack: Promise<boolean>): void {
    const copy = Buffer.from(message);
    this.#runningWriteBacks++;
    void writeBack.then((isDone) => {
      this.#runningWriteBacks--;
      this.#writtenBack.push({ message: copy, writeBack: { range, isDone } });
    });
  }

  get awaitsWriteBack(): boolean {
    return this.#runningWriteBacks > 0;
  }

  /** Whether a request should be retried now, even if the kernel has more messages for us. */
  get isDue(): boolean {
    return this.#writtenBack.length > 0 || this.#arrivals >= (this.#withoutRoom[0]?.due ?? Infinity);
  }

  take(): Retry | undefined {
    return this.#writtenBack.shift() ?? this.#withoutRoom.shift();
  }
}
