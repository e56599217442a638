import { forEachConcurrently } from "../../util/concurrency.js";
import type { OsdRequest } from "./cdb.js";
import type { Channel } from "./channel.js";
import { isRefusal, SenseKey } from "./sense.js";

/** The changes that a device has acknowledged and may still hold in its cache. */
export class Unflushed {
  /** The changed user objects of each changed partition. */
  #objects = new Map<bigint, Set<bigint>>();
  #canFlushAll = true;
  #lastFlush: Promise<void> = Promise.resolve();

  constructor(private readonly channel: Channel) {}

  note({ action, pid, oid }: OsdRequest): void {
    if (action === "FORMAT") this.#objects.clear();
    const objects = this.#objects.get(pid) ?? new Set();
    this.#objects.set(pid, objects);
    if (action === "REMOVE") objects.delete(oid);
    else if (oid !== 0n) objects.add(oid);
  }

  /** False if the device refuses: osc-osd can flush only one object at a time. */
  async #tryToFlushAll(): Promise<boolean> {
    try {
      if (this.#canFlushAll) await this.channel.run({ action: "FLUSH OSD", pid: 0n, oid: 0n });
    } catch (error) {
      if (!isRefusal(error, SenseKey.illegalRequest)) throw error;
      this.#canFlushAll = false;
    }
    return this.#canFlushAll;
  }

  async #flushNow(): Promise<void> {
    const changed = this.#objects;
    this.#objects = new Map();
    if (changed.size === 0 || (await this.#tryToFlushAll())) return;
    for (const [pid, objects] of changed)
      await forEachConcurrently(objects, (oid) => this.channel.run({ action: "FLUSH", pid, oid }));
  }

  /** After a failure nothing says what is on disk, so every later flush fails too. */
  flush(): Promise<void> {
    this.#lastFlush = this.#lastFlush.then(() => this.#flushNow());
    return this.#lastFlush;
  }
}
