import { readSync, writeSync } from "node:fs";
import { availableParallelism } from "node:os";
import { setImmediate, setTimeout } from "node:timers/promises";
import { libcFunction } from "../host/libc.js";
import { errnoOf } from "../util/errors.js";
import type { Dispatcher } from "./dispatcher.js";
import { MAX_OVERLAP, MESSAGE_SIZE, onlyReads, Reply } from "./protocol.js";

/** In a burst of requests this thread waits for the next one itself: a detour through another doubles the cost. */
const BURST_GAP_MS = 2;
/** For so long after a reply it does not even sleep: a program's next request mostly comes sooner than a wake-up. */
const SPIN_MS = 0.2;
/** How often timers, signals and sockets get their turn during a burst. */
const TURN_MS = 20;
const IDLE_MS = 500;
const POLLIN = 1;

type Poll = ((...parameters: unknown[]) => number) & { async(...parameters: unknown[]): void };

/** Waits until a non-blocking descriptor can be read. Without the C library it can only try again and again. */
class Readiness {
  readonly #poll = libcFunction("int poll(void *fds, unsigned long count, int timeout)") as Poll | undefined;
  readonly #watched: Int32Array;
  readonly #hasOtherCore = availableParallelism() > 1;
  #lastRequest = 0;

  constructor(fd: number) {
    // One struct pollfd.
    this.#watched = new Int32Array(new ArrayBuffer(8));
    this.#watched.set([fd, POLLIN]);
  }

  noteRequest(now: number): void {
    this.#lastRequest = now;
  }

  /** Blocks this thread for up to `BURST_GAP_MS`. False if it is certain that no request has come. */
  waitBriefly(): boolean {
    const poll = this.#poll;
    if (!poll) return true;
    const spinUntil = this.#hasOtherCore ? this.#lastRequest + SPIN_MS : 0;
    while (performance.now() < spinUntil) if (poll(this.#watched, 1, 0) > 0) return true;
    return poll(this.#watched, 1, BURST_GAP_MS) > 0;
  }

  async idle(): Promise<void> {
    const poll = this.#poll;
    if (poll) return new Promise((resolve) => poll.async(this.#watched, 1, IDLE_MS, () => resolve()));
    await this.pause();
  }

  /** Gives other events their turn, and is soon back. */
  async pause(): Promise<void> {
    const quiet = performance.now() - this.#lastRequest;
    await (quiet < BURST_GAP_MS ? setImmediate() : setTimeout(Math.min(quiet / 4, TURN_MS)));
  }
}

/** The length of the request; 0 if none is waiting, and undefined once the file system is unmounted. */
function receive(fd: number, into: Buffer): number | undefined {
  try {
    return readSync(fd, into, 0, into.length, null);
  } catch (error) {
    const code = errnoOf(error) ?? "";
    if (["EAGAIN", "EINTR", "ENOENT"].includes(code)) return 0;
    if (["ENODEV", "ECONNABORTED"].includes(code)) return undefined;
    throw error;
  }
}

function send(fd: number, reply: Buffer): void {
  try {
    writeSync(fd, reply);
  } catch (error) {
    // The caller has been killed, or the file system unmounted.
    if (!["ENOENT", "ENODEV"].includes(errnoOf(error) ?? "")) throw error;
  }
}

/** The memory for one request and its reply. */
class Slot {
  readonly message = Buffer.allocUnsafeSlow(MESSAGE_SIZE);
  readonly reply = new Reply();
}

/** Requests that only read, and wait for a device while later ones are served. */
class OverlappingReads {
  readonly #free: Slot[] = [];
  readonly #running = new Set<Promise<void>>();
  #failure: unknown;

  constructor(
    private readonly fd: number,
    private readonly dispatcher: Dispatcher,
  ) {}

  get isEmpty(): boolean {
    return this.#running.size === 0;
  }

  /** Takes the slot with its request, and gives the one for the next message. */
  async start(slot: Slot): Promise<Slot> {
    const running = this.dispatcher
      .answer(slot.message, slot.reply)
      .then((reply) => reply && send(this.fd, reply))
      .catch((error: unknown) => {
        this.#failure ??= error;
      })
      .then(() => {
        this.#running.delete(running);
        this.#free.push(slot);
      });
    this.#running.add(running);
    // What is in memory is answered before the event loop turns.
    await Promise.race([running, setImmediate()]);
    if (this.#running.size >= MAX_OVERLAP) await Promise.race(this.#running);
    if (this.#failure) throw this.#failure;
    return this.#free.pop() ?? new Slot();
  }

  async finish(): Promise<void> {
    await Promise.all(this.#running);
  }
}

export interface ServeOptions {
  stop: AbortSignal;
  onReady(): void;
  /** Whether reading waits for a network. Overlapping gains nothing otherwise, and costs time. */
  overlapsReads: boolean;
}

/** Answers requests until the file system is unmounted, or `stop` says so. */
export async function serve(fd: number, dispatcher: Dispatcher, options: ServeOptions): Promise<void> {
  const { stop, onReady, overlapsReads } = options;
  const readiness = new Readiness(fd);
  const overlapping = new OverlappingReads(fd, dispatcher);
  let slot = new Slot();
  let lastTurn = performance.now();
  try {
    while (!stop.aborted || dispatcher.awaitsWriteBack) {
      // Do not block on the kernel while a write-back or a device's answer is due: this thread would miss it.
      const awaitsEvent = dispatcher.awaitsWriteBack || !overlapping.isEmpty;
      const mayRead = !dispatcher.isPostponedDue && (awaitsEvent || readiness.waitBriefly());
      const length = mayRead ? receive(fd, slot.message) : 0;
      if (length === undefined) return;
      const wasReady = dispatcher.isInitialised;
      if (length > 0 && overlapsReads && onlyReads(slot.message)) {
        slot = await overlapping.start(slot);
      } else {
        const answered = length > 0 ? dispatcher.answer(slot.message) : dispatcher.answerPostponed();
        if (!answered) {
          await (dispatcher.awaitsWriteBack ? readiness.pause() : readiness.idle());
          lastTurn = performance.now();
          continue;
        }
        const reply = await answered;
        if (reply) send(fd, reply);
      }
      if (!wasReady) {
        // The first message is INIT, which fails if the kernel's version is not supported.
        if (!dispatcher.isInitialised) return;
        onReady();
      }
      const now = performance.now();
      readiness.noteRequest(now);
      if (now - lastTurn < TURN_MS) continue;
      await setImmediate();
      lastTurn = now;
    }
  } finally {
    // Their replies go to the descriptor, which the caller closes next.
    await overlapping.finish();
  }
}
