import { PERMISSION_BITS } from "../format/file-type.js";
import { currentTime, fitsUserOrGroupId, MAX_TIME, MIN_TIME } from "../format/inode.js";
import type { AttributeChanges, NewFile } from "../fuse/file-system.js";
import { FileEditor } from "../volume/edit/file-editor.js";
import { requireHealthy, TreeEditor } from "../volume/edit/tree-editor.js";
import type { Transaction } from "../volume/journal/transaction.js";
import { FileSystemError } from "../volume/tree/file-system-error.js";
import type { LiveNode, LiveNodes } from "../volume/tree/live-nodes.js";
import type { References } from "./references.js";
import type { Space } from "./space.js";

/** When a read sets the access time: as with the mount options relatime, strictatime and noatime. */
export type AccessTimes = "relative" | "strict" | "never";

const DAY = 86400;
/** The most that a new name or a part of a page takes on a member. */
const SMALL_CHANGE = 2 * 4096;

const fitsTime = (time = 0) => Number.isInteger(time) && time >= MIN_TIME && time <= MAX_TIME;

function requireFields({ uid, gid, atime, mtime }: AttributeChanges): void {
  if (!fitsTime(atime) || !fitsTime(mtime))
    throw new FileSystemError("EINVAL", "exofs counts whole seconds from 1901-12-13 to 2038-01-19");
  if (!fitsUserOrGroupId(uid ?? 0) || !fitsUserOrGroupId(gid ?? 0))
    throw new FileSystemError("EINVAL", "a user or group ID has 32 bits");
}

/** The half of a file system that a read-only one lacks. */
export class Writer {
  readonly tree: TreeEditor;
  readonly #files: FileEditor;

  constructor(
    readonly transaction: Transaction,
    private readonly nodes: LiveNodes,
    private readonly space: Space,
    references: References,
  ) {
    this.#files = new FileEditor(transaction);
    this.tree = new TreeEditor(nodes, transaction, (ino) => {
      transaction.addOrphan(ino);
      if (!references.has(ino)) this.noteUnused(ino);
    });
  }

  /** An inode that has neither a name nor a user is gone, though its objects stay until the next commit. */
  noteUnused(ino: bigint): void {
    if (this.transaction.noteUnused(ino)) this.nodes.drop(ino);
  }

  /** A commit frees the room of what has been removed. */
  async requireRoom(bytes = SMALL_CHANGE, isOverwrite = false): Promise<void> {
    const { space, transaction } = this;
    if (space.admits(bytes, transaction.pendingBytes)) return;
    if (isOverwrite && space.admitsOverwrite(transaction.pendingBytes)) return;
    if (transaction.hasChanges) await transaction.sync();
    if (!space.admits(bytes, 0)) throw new FileSystemError("ENOSPC", "the disk that holds a store is full");
  }

  async make(directory: bigint, name: Buffer, file: NewFile): Promise<LiveNode> {
    requireFields(file);
    await this.requireRoom();
    return this.tree.make(directory, name, file);
  }

  async write(ino: bigint, offset: bigint, bytes: Buffer): Promise<void> {
    const node = requireHealthy(await this.nodes.get(ino));
    const isOverwrite = offset + BigInt(bytes.length) <= node.inode.size;
    await this.requireRoom(bytes.length + SMALL_CHANGE, isOverwrite);
    await this.#files.write(node, offset, bytes);
  }

  async change(ino: bigint, changes: AttributeChanges): Promise<LiveNode> {
    requireFields(changes);
    const node = requireHealthy(await this.nodes.get(ino));
    if (changes.size !== undefined) await this.#files.resize(node, changes.size);
    const inode = this.tree.touch(node);
    inode.uid = changes.uid ?? inode.uid;
    inode.gid = changes.gid ?? inode.gid;
    inode.atime = changes.atime ?? inode.atime;
    inode.mtime = changes.mtime ?? inode.mtime;
    inode.mode = (inode.mode & ~PERMISSION_BITS) | ((changes.mode ?? inode.mode) & PERMISSION_BITS);
    return node;
  }

  noteAccess(node: LiveNode, when: AccessTimes): void {
    const { atime, mtime, ctime } = node.inode;
    const now = currentTime();
    const isDue = when === "strict" || atime <= Math.max(mtime, ctime) || now - atime >= DAY;
    if (when !== "never" && isDue && atime !== now && !node.fault) this.transaction.edit(node).atime = now;
  }
}
