import { FileType } from "../../format/file-type.js";
import { currentTime, MAX_FILE_SIZE } from "../../format/inode.js";
import { max, min } from "../../util/numbers.js";
import type { Range } from "../../util/ranges.js";
import { extendComponents } from "../data/extend.js";
import type { FileData } from "../data/file-data.js";
import { fitComponents } from "../data/resize.js";
import { writeData } from "../data/write-data.js";
import { resync, tornData } from "../journal/torn-writes.js";
import type { Transaction } from "../journal/transaction.js";
import { lookupObject } from "../members/objects.js";
import { FileSystemError } from "../tree/file-system-error.js";
import type { LiveNode } from "../tree/live-nodes.js";

/** Devices keep objects in files, and Node gives exact positions only up to here. */
const LARGEST_FILE = BigInt(Number.MAX_SAFE_INTEGER);

export function requireFile({ ino, type }: LiveNode): void {
  if (type !== FileType.file)
    throw new FileSystemError(
      type === FileType.directory ? "EISDIR" : "EINVAL",
      `inode ${ino} is no regular file`,
    );
}

function requireWritable(node: LiveNode, start: bigint, end: bigint): void {
  requireFile(node);
  if (node.isWrapped)
    throw new FileSystemError(
      "EPERM",
      `inode ${node.ino}: Linux has wrapped its offsets; copy it to a new file`,
    );
  if (start < 0n) throw new FileSystemError("EINVAL", `${start} is no offset in a file`);
  if (end > LARGEST_FILE) throw new FileSystemError("EFBIG", `a file cannot have ${end} bytes`);
}

/** From the last byte of a file of this size on: its last stripe, and all that it may grow by. */
const tailFrom = (size: bigint): Range => ({ start: max(0n, size - 1n), end: MAX_FILE_SIZE });

/** The operations on a file's bytes. They keep its components at full length, and its parity right. */
export class FileEditor {
  constructor(private readonly transaction: Transaction) {}

  #record(node: LiveNode, data: FileData): void {
    const now = currentTime();
    this.transaction.noteWrite();
    node.data = data;
    node.extents = undefined;
    if (node.inode.size === data.size && node.inode.mtime === now && node.inode.ctime === now) return;
    const inode = this.transaction.edit(node);
    inode.size = data.size;
    inode.mtime = inode.ctime = now;
  }

  /** What a failure leaves is repaired as after a crash. If that fails too, it is left to the recovery. */
  async #orRepair(node: LiveNode, range: Range, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      node.extents = undefined;
      node.storedBytes = undefined;
      if (!(await this.#repair(node, range).catch(() => false)))
        this.transaction.leaveToRecovery(node, range);
      throw error;
    }
  }

  async #repair(node: LiveNode, range: Range): Promise<boolean> {
    const { volume } = this.transaction;
    const object = await lookupObject(volume, node.ino);
    const data = object && tornData(volume, object, node.inode, node.inode.size);
    if (!data) return false;
    node.data = data;
    await fitComponents(data);
    await resync(data, range);
    return true;
  }

  async write(node: LiveNode, offset: bigint, bytes: Buffer): Promise<void> {
    const { size } = node.data;
    const end = offset + BigInt(bytes.length);
    requireWritable(node, offset, end);
    if (bytes.length === 0) return;
    const grows = end > size;
    const range = grows ? tailFrom(min(offset, size)) : { start: offset, end };
    const canTear = grows || node.data.geometry.isRedundant;
    if (canTear && (await this.transaction.announce(node, range))) await this.transaction.commit();
    const data = grows ? node.data.resized(end) : node.data;
    const work = async () => {
      await writeData(data, offset, bytes);
      if (grows && data.geometry.columns > 1) await extendComponents(data);
    };
    node.extents = undefined;
    await (canTear ? this.#orRepair(node, range, work) : work());
    this.#record(node, data);
    // The backup inodes record whether the last byte is zero, so they have to be written again.
    if (end >= size) this.transaction.edit(node);
    // Only the devices know how much of a hole the bytes have filled. They are asked when that is needed.
    const hasNoHoles = node.storedBytes === size && offset <= size;
    node.storedBytes = hasNoHoles ? data.size : undefined;
  }

  async resize(node: LiveNode, size: bigint): Promise<void> {
    requireWritable(node, size, size);
    const old = node.data.size;
    const data = node.data.resized(size);
    if (size === old) return this.#record(node, data);
    const range = tailFrom(min(size, old));
    const mustCommit = await this.transaction.announce(node, range);
    if (size > old) {
      if (mustCommit) await this.transaction.commit();
      await this.#orRepair(node, range, () => extendComponents(data));
      return this.#record(node, data);
    }
    // The new size is committed first, so that no size on the devices promises bytes that are gone.
    this.#record(node, data);
    node.storedBytes = undefined;
    if (mustCommit || size < (node.stored?.size ?? 0n)) await this.transaction.commit();
    await this.#orRepair(node, range, async () => {
      await fitComponents(data);
      if (data.geometry.parity > 0) await resync(data, range);
    });
  }
}
