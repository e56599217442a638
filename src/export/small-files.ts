import { HelperThread } from "../host/helper-thread.js";
import { hostReason } from "./host-errors.js";
import type { Item } from "./sink.js";
import { type SmallFile, writeFiles } from "./write-files.js";

const BATCH = { files: 32, bytes: 1 << 20 };
const BATCHES_AHEAD = 5;

type Step = () => Promise<void> | void;

interface Callbacks extends Pick<Item, "onUnset"> {
  /** Called, some time later, if the file could not be written. */
  retry: Step;
}

/** Writes small files in batches, on two cores. */
export class SmallFiles {
  readonly #helper = new HelperThread();
  readonly #underWay: Step[] = [];
  #files: { file: SmallFile; bytes: Buffer; callbacks: Callbacks }[] = [];
  #afterwards: Step[] = [];
  #bytes = 0;

  add(file: SmallFile, bytes: Buffer, callbacks: Callbacks): Promise<void> | void {
    this.#files.push({ file, bytes, callbacks });
    this.#bytes += bytes.length;
    if (this.#files.length >= BATCH.files || this.#bytes >= BATCH.bytes) return this.#send(BATCHES_AHEAD);
  }

  /** Runs `step` once all files so far are there. */
  afterwards(step: Step): Promise<void> | void {
    this.#afterwards.push(step);
    if (this.#afterwards.length >= BATCH.files) return this.#send(BATCHES_AHEAD);
  }

  /** Starts writing the gathered files, and waits until at most `ahead` batches are under way. */
  async #send(ahead: number): Promise<void> {
    const files = this.#files;
    const afterwards = this.#afterwards;
    this.#files = [];
    this.#afterwards = [];
    this.#bytes = 0;
    if (this.#underWay.length >= BATCHES_AHEAD) this.#helper.start();
    const list = files.map(({ file }) => file);
    const failed = this.#helper.run(writeFiles, {
      list,
      bytes: Buffer.concat(files.map(({ bytes }) => bytes)),
    });
    // A failure is thrown when the batch is awaited, and must not count as unhandled until then.
    failed.catch(() => {});
    this.#underWay.push(async () => {
      for (const [index, property, error] of await failed) {
        const callbacks = files[index]?.callbacks;
        if (property) callbacks?.onUnset(property, hostReason(Object.assign(new Error(), error)));
        else await callbacks?.retry();
      }
      for (const step of afterwards) await step();
    });
    while (this.#underWay.length > ahead) await this.#underWay.shift()?.();
  }

  finish(): Promise<void> {
    return this.#send(0);
  }

  /** Waits for what is under way, so that no file is left half written. */
  async close(): Promise<void> {
    await Promise.allSettled(this.#underWay.splice(0).map(async (step) => step()));
    this.#helper.stop();
  }
}
