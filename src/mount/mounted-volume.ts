import { ExofsError, messageOf } from "../util/errors.js";
import type { Transaction } from "../volume/journal/transaction.js";
import type { Assembly } from "../volume/members/assemble.js";
import { LiveNodes } from "../volume/tree/live-nodes.js";
import type { Obstacle } from "./admission.js";
import { type FileSystemOptions, type OpenedVolume, openForMount } from "./open-for-mount.js";
import type { References } from "./references.js";
import { Space } from "./space.js";
import { Writer } from "./writer.js";

/** The open devices of a mount, and what it keeps of them in memory. A remount makes a new one. */
export class MountedVolume {
  readonly assembly: Assembly;
  /** Both only if it was opened for writing. */
  readonly transaction: Transaction | undefined;
  readonly writer: Writer | undefined;
  readonly nodes: LiveNodes;
  readonly space: Space;
  /** What keeps it from being written, whether or not that was asked for. */
  obstacle: Obstacle | undefined;
  #isClosed = false;

  private constructor(
    private readonly opened: OpenedVolume,
    references: References,
  ) {
    const { assembly, transaction, obstacle } = opened;
    this.assembly = assembly;
    this.transaction = transaction;
    this.obstacle = obstacle;
    this.nodes = new LiveNodes(assembly.volume, (ino) => transaction?.isRemoved(ino) ?? false);
    this.space = new Space(assembly.volume);
    this.writer = transaction && new Writer(transaction, this.nodes, this.space, references);
  }

  static async open(options: FileSystemOptions, references: References): Promise<MountedVolume> {
    const opened = await openForMount(options);
    try {
      const mounted = new MountedVolume(opened, references);
      // What cannot be read now shows its error when it is used.
      if (opened.transaction?.isChecked)
        await mounted.nodes.loadAllIfFew(opened.transaction.names).catch(() => {});
      return mounted;
    } catch (error) {
      // If this fails too, the volume keeps its mark, and the next mount says so.
      await opened.transaction?.end().catch(() => {});
      await opened.close();
      throw error;
    }
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  /** Undefined once a fault has ended all writing. */
  get activeWriter(): Writer | undefined {
    return this.obstacle || this.transaction?.failure ? undefined : this.writer;
  }

  /** Throws if the volume has to be recovered before it is written again. */
  async close(): Promise<void> {
    // A remount that has failed may have left nothing open.
    if (this.#isClosed) return;
    this.#isClosed = true;
    try {
      await this.transaction?.end();
      if (this.transaction?.needsRecovery) throw new Error(this.obstacle?.reason);
    } catch (cause) {
      throw new ExofsError(`the volume was not unmounted cleanly: ${messageOf(cause)}`, {
        hint: "Run exofs-fsck -p.",
        cause,
      });
    } finally {
      await this.opened.close();
    }
  }
}
