import { readSync, writeSync } from "node:fs";
import { setImmediate, setTimeout } from "node:timers/promises";
import { errnoOf } from "../util/errors.js";
import { libcFunction } from "../util/libc.js";
import type { Dispatcher } from "./dispatcher.js";
import { MESSAGE_SIZE } from "./protocol.js";

/** In a burst of requests this thread waits for the next one itself: a detour through another doubles the cost. */
const BURST_GAP_MS = 2;
/** How often timers, signals and sockets get their turn during a burst. */
const TURN_MS = 20;
const IDLE_MS = 500;
const POLLIN = 1;

type Poll = ((...parameters: unknown[]) => number) & { async(...parameters: unknown[]): void };

/** Waits until a non-blocking descriptor can be read. Without the C library it can only try again and again. */
class Readiness {
  readonly #poll = libcFunction("int poll(void *fds, unsigned long count, int timeout)") as Poll | undefined;
  readonly #watched: Int32Array;
  #lastRequest = 0;

  constructor(fd: number) {
    this.#watched = new Int32Array(new ArrayBuffer(8));
    this.#watched.set([fd, POLLIN]);
  }

  noteRequest(now: number): void {
    this.#lastRequest = now;
  }

  /** False if it is not worth trying to read yet. */
  isSoon(): boolean {
    return !this.#poll || this.#poll(this.#watched, 1, BURST_GAP_MS) > 0;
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

/** Answers requests until the file system is unmounted, or `stop` says so. */
export async function serve(
  fd: number,
  dispatcher: Dispatcher,
  { stop, onReady }: { stop: AbortSignal; onReady(): void },
): Promise<void> {
  const [readiness, message] = [new Readiness(fd), Buffer.allocUnsafeSlow(MESSAGE_SIZE)];
  let lastTurn = performance.now();
  while (!stop.aborted || dispatcher.awaitsWriteBack) {
    // The end of a write-back is an event, which this thread would miss while it waits for the kernel.
    const mayRead = !dispatcher.isPostponedDue && (dispatcher.awaitsWriteBack || readiness.isSoon());
    const length = mayRead ? receive(fd, message) : 0;
    if (length === undefined) return;
    const wasReady = dispatcher.isInitialised;
    const answered = length > 0 ? dispatcher.answer(message) : dispatcher.answerPostponed();
    if (!answered) {
      await (dispatcher.awaitsWriteBack ? readiness.pause() : readiness.idle());
      lastTurn = performance.now();
      continue;
    }
    const reply = await answered;
    if (reply) send(fd, reply);
    if (!wasReady && !dispatcher.isInitialised) return;
    if (!wasReady) onReady();
    const now = performance.now();
    readiness.noteRequest(now);
    if (now - lastTurn < TURN_MS) continue;
    await setImmediate();
    lastTurn = now;
  }
}
