import { readSync } from "node:fs";
import { withOpenFile } from "../../host/files.js";
import { HelperThread } from "../../host/helper-thread.js";
import type { PathResolver } from "../../host/host-path.js";
import { reasonOf } from "../../util/errors.js";
import {
  BATCH,
  BATCHES_AHEAD,
  isSmall,
  readSmallFiles,
  SECOND_THREAD_FROM,
  SOURCE_FLAGS,
} from "./small-reads.js";
import type { SourceNode } from "./source-tree.js";

/** Up to this many bytes of small files stay in memory, so that they need not be read again. */
const KEPT_SMALL = 32 << 20;
/** Files that list a wrong size are held whole, since each reading may give another length. */
const KEPT_MISLISTED = { each: 64 << 20, all: 256 << 20 };

/**
 * Reads from every regular file before the old volume is destroyed. Only a read shows whether a file is readable,
 * even for root, and whether its listed size is true. In /proc, /sys and on some mounts it is not.
 */
export class ContentCheck {
  readonly #helper = new HelperThread();
  readonly #underWay: { nodes: SourceNode[]; contents: Promise<Map<SourceNode, Buffer>> }[] = [];
  readonly #buffer = Buffer.allocUnsafe(64 << 10);
  readonly #kept = { small: 0, mislisted: 0 };
  #added = 0;

  constructor(
    private readonly paths: PathResolver,
    private readonly refuse: (node: SourceNode, reason: string) => void,
  ) {}

  /** Starts on the waiting files, and takes them off the list. Until the `last` call only whole batches go. */
  async take(waiting: SourceNode[], last = false): Promise<void> {
    const heldBack = last ? 0 : waiting.length % BATCH;
    const ready = waiting.splice(0, waiting.length - heldBack);
    this.#added += ready.length;
    if (this.#added >= SECOND_THREAD_FROM) this.#helper.start();
    for (let at = 0; at < ready.length; at += BATCH) {
      const nodes = ready.slice(at, at + BATCH);
      const contents = readSmallFiles(this.#helper, nodes.filter(isSmall));
      // A failure is thrown when the batch is awaited, and must not count as unhandled until then.
      contents.catch(() => {});
      this.#underWay.push({ nodes, contents });
      await this.#settle(BATCHES_AHEAD);
    }
    if (last) await this.#settle(0);
  }

  /** Waits for all batches but the newest `ahead`. */
  async #settle(ahead: number): Promise<void> {
    for (const batch of this.#underWay.splice(0, this.#underWay.length - ahead)) {
      const contents = await batch.contents;
      for (const node of batch.nodes) {
        const bytes = contents.get(node);
        this.#kept.small += bytes?.length ?? 0;
        if (!bytes) this.#probe(node);
        else if (bytes.length > 0 && this.#kept.small <= KEPT_SMALL) node.bytes = bytes;
      }
    }
  }

  /** Reads from the last byte on. A file that does not end there is read whole, and gets its true size. */
  #probe(node: SourceNode): void {
    const size = Number(node.inode.size);
    const lastByte = Math.max(0, size - 1);
    try {
      withOpenFile(this.paths.resolve(node.path), SOURCE_FLAGS, (fd) => {
        if (readSync(fd, this.#buffer, { position: BigInt(lastByte) }) === size - lastByte) return;
        node.bytes = this.#readToEnd(fd, size);
        node.inode.size = BigInt(node.bytes.length);
        node.mayHaveHoles = false;
      });
    } catch (error) {
      this.refuse(node, reasonOf(error));
    }
  }

  #readToEnd(fd: number, listed: number): Buffer {
    const limit = Math.min(KEPT_MISLISTED.each, KEPT_MISLISTED.all - this.#kept.mislisted);
    const parts: Buffer[] = [];
    for (let length = 0; length <= limit; ) {
      const got = readSync(fd, this.#buffer, { position: length });
      if (got === 0) {
        this.#kept.mislisted += length;
        return Buffer.concat(parts);
      }
      parts.push(Buffer.from(this.#buffer.subarray(0, got)));
      length += got;
    }
    throw new Error(`it is changing, or does not have the ${listed} bytes that it lists`);
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#underWay.splice(0).map(({ contents }) => contents));
    this.#helper.stop();
  }
}
