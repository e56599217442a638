import type { Range } from "../util/ranges.js";

/** The kernel sends at most eight requests ahead of a waiting FORGET. */
const PATIENCE = 16;

export interface Retry {
  message: Buffer;
  /** What it has waited for, if that was not room. */
  writeBack?: { range: Range; isDone: boolean };
}

/**
 * Requests that get a second try. Some found no room: a removed file keeps its room until the kernel says FORGET,
 * and the requests that follow the removal can overtake that. Others wait for the kernel to write pages back.
 */
export class Postponed {
  readonly #withoutRoom: (Retry & { due: number })[] = [];
  readonly #writtenBack: Retry[] = [];
  #writeBacks = 0;
  #arrivals = 0;

  noteArrival(): void {
    this.#arrivals++;
  }

  untilRoom(message: Buffer): void {
    this.#withoutRoom.push({ message: Buffer.from(message), due: this.#arrivals + PATIENCE });
  }

  untilWrittenBack(message: Buffer, range: Range, writeBack: Promise<boolean>): void {
    const copy = Buffer.from(message);
    this.#writeBacks++;
    void writeBack.then((isDone) => {
      this.#writeBacks--;
      this.#writtenBack.push({ message: copy, writeBack: { range, isDone } });
    });
  }

  get awaitsWriteBack(): boolean {
    return this.#writeBacks > 0;
  }

  /** Whether one has waited long enough, though more messages may be waiting. */
  get isDue(): boolean {
    return this.#writtenBack.length > 0 || this.#arrivals >= (this.#withoutRoom[0]?.due ?? Infinity);
  }

  take(): Retry | undefined {
    return this.#writtenBack.shift() ?? this.#withoutRoom.shift();
  }
}
