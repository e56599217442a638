import { DOT_DOT, dotEntries, isDots, isValidName, MAX_NAME_LENGTH } from "../../format/directory.js";
import { FileType, typeOfMode, typeOfRecord } from "../../format/file-type.js";
import { ROOT_INO } from "../../format/ids.js";
import { currentTime, type Inode, MAX_LINKS, MAX_TARGET } from "../../format/inode.js";
import { EMPTY } from "../../util/bytes.js";
import { max } from "../../util/numbers.js";
import { printable } from "../../util/text.js";
import { removeObjects } from "../journal/steps.js";
import type { Transaction } from "../journal/transaction.js";
import { DirectoryIndex } from "../tree/directory-index.js";
import { damaged, FileSystemError } from "../tree/file-system-error.js";
import {
  type LiveDirectory as Directory,
  type LiveNode,
  type LiveNodes,
  liveNode,
} from "../tree/live-nodes.js";
import { writeNewNode } from "../tree/new-node.js";
import { draftNode, type NewNode } from "./draft-node.js";

const refusal = (code: `E${string}`, name: Buffer, reason: string) =>
  new FileSystemError(code, `${printable(name)}: ${reason}`);

export function requireName(name: Buffer): void {
  if (name.length > MAX_NAME_LENGTH) throw refusal("ENAMETOOLONG", name, "the name is too long");
  if (!isValidName(name)) throw refusal("EINVAL", name, "not a valid name");
}

export function requireHealthy<T extends LiveNode>(node: T): T {
  if (node.fault) throw damaged(node.ino, node.fault);
  return node;
}

/** The operations on names. Each refuses before it changes anything, and is whole or absent in every commit. */
export class TreeEditor {
  constructor(
    private readonly nodes: LiveNodes,
    private readonly transaction: Transaction,
    private readonly onLastName: (ino: bigint) => void,
  ) {}

  /** Sets the change time, and gives the inode for further changes. */
  touch(node: LiveNode, changedChunks = 0): Inode {
    const inode = this.transaction.edit(node, changedChunks);
    inode.ctime = currentTime();
    return inode;
  }

  #edit(directory: Directory, edit: (index: DirectoryIndex) => void): void {
    const { index } = directory;
    const { changedChunks, count } = index;
    edit(index);
    const inode = this.touch(directory, index.changedChunks - changedChunks);
    inode.mtime = inode.ctime;
    inode.size = index.size;
    if (inode.size !== directory.data.size) directory.data = directory.data.resized(inode.size);
    this.transaction.names = max(0n, this.transaction.names + BigInt(index.count - count));
  }

  #addLinks(node: LiveNode, count: number): void {
    this.touch(node).links = Math.max(0, node.inode.links + count);
  }

  /** The directory, and the node that has this name in it. */
  async #locate(ino: bigint, name: Buffer): Promise<{ directory: Directory; node: LiveNode | undefined }> {
    requireName(name);
    if (isDots(name)) throw refusal("EINVAL", name, "this name cannot be made, moved or removed");
    const directory = requireHealthy(await this.nodes.directory(ino));
    if (directory.inode.links === 0) throw refusal("ENOENT", name, "its directory has been removed");
    const entry = directory.index.find(name);
    const node = entry && requireHealthy(await this.nodes.get(entry.ino, typeOfRecord(entry.type)));
    return { directory, node };
  }

  async #existing(ino: bigint, name: Buffer): Promise<{ directory: Directory; node: LiveNode }> {
    const { directory, node } = await this.#locate(ino, name);
    if (!node) throw refusal("ENOENT", name, "no such file or directory");
    return { directory, node };
  }

  async #vacant(ino: bigint, name: Buffer): Promise<Directory> {
    const { directory, node } = await this.#locate(ino, name);
    if (node) throw refusal("EEXIST", name, "the name exists");
    return directory;
  }

  #requireRoomForLink(node: LiveNode, name: Buffer): void {
    if (node.inode.links >= MAX_LINKS) throw refusal("EMLINK", name, `exofs allows ${MAX_LINKS} links`);
  }

  async #requireRemovable(node: LiveNode, name: Buffer, asDirectory: boolean): Promise<void> {
    if (asDirectory && requireHealthy(await this.nodes.directory(node.ino)).index.count > 0)
      throw refusal("ENOTEMPTY", name, "the directory is not empty");
    if (!asDirectory && node.type === FileType.directory) throw refusal("EISDIR", name, "it is a directory");
  }

  #dropName(directory: Directory, node: LiveNode): void {
    const isDirectory = node.type === FileType.directory;
    if (isDirectory) this.#addLinks(directory, -1);
    this.#addLinks(node, isDirectory ? -node.inode.links : -1);
    if (node.inode.links === 0) this.onLastName(node.ino);
  }

  async #create(directory: Directory, type: FileType, file: NewNode): Promise<LiveNode> {
    const { volume } = this.transaction;
    const ino = await this.transaction.takeNumber();
    const { inode, content, layouts } = draftNode(ino, directory, file);
    try {
      const data = await writeNewNode(volume, ino, inode, content, layouts);
      const node = this.nodes.add(liveNode({ ino, type, inode, data }, undefined, layouts));
      if (type === FileType.directory) node.index = DirectoryIndex.of(dotEntries(ino, directory.ino));
      this.transaction.edit(node);
      return node;
    } catch (error) {
      await removeObjects(volume, [ino]).catch(() => this.onLastName(ino));
      throw error;
    }
  }

  async make(parent: bigint, name: Buffer, file: NewNode): Promise<LiveNode> {
    const directory = await this.#vacant(parent, name);
    const type = typeOfMode(file.mode);
    const target = file.target ?? EMPTY;
    if (type === FileType.unknown) throw refusal("EINVAL", name, "the mode has no file type");
    if (type === FileType.directory) this.#requireRoomForLink(directory, name);
    if (target.length > MAX_TARGET) throw refusal("ENAMETOOLONG", name, "the target is too long");
    if (type === FileType.symlink && (target.length === 0 || target.includes(0)))
      throw refusal("EINVAL", name, "the target is empty, or holds a NUL");
    const node = await this.#create(directory, type, file);
    this.#edit(directory, (index) => index.add({ ino: node.ino, type, name }));
    if (type === FileType.directory) this.#addLinks(directory, 1);
    return node;
  }

  async link(ino: bigint, parent: bigint, name: Buffer): Promise<LiveNode> {
    const directory = await this.#vacant(parent, name);
    const node = requireHealthy(await this.nodes.get(ino));
    if (node.type === FileType.directory) throw refusal("EPERM", name, "a directory has only one name");
    if (node.inode.links === 0) throw refusal("ENOENT", name, "the file has been removed");
    this.#requireRoomForLink(node, name);
    this.#edit(directory, (index) => index.add({ ino, type: node.type, name }));
    this.#addLinks(node, 1);
    return node;
  }

  async remove(parent: bigint, name: Buffer, asDirectory: boolean): Promise<void> {
    const { directory, node } = await this.#existing(parent, name);
    await this.#requireRemovable(node, name, asDirectory);
    this.#edit(directory, (index) => index.remove(name));
    this.#dropName(directory, node);
  }

  async #isWithin(directory: Directory, ancestor: bigint): Promise<boolean> {
    const seen = new Set([ROOT_INO]);
    let { ino } = directory;
    while (ino !== ancestor && !seen.has(ino)) {
      seen.add(ino);
      ino = (await this.nodes.directory(ino)).index.find(DOT_DOT)?.ino ?? ROOT_INO;
    }
    return ino === ancestor;
  }

  async rename(parent: bigint, name: Buffer, newParent: bigint, newName: Buffer): Promise<void> {
    const { directory: from, node } = await this.#existing(parent, name);
    const { directory: to, node: replaced } = await this.#locate(newParent, newName);
    if (replaced === node) return;
    const isDirectory = node.type === FileType.directory;
    const moved =
      isDirectory && from !== to ? requireHealthy(await this.nodes.directory(node.ino)) : undefined;
    if (moved && (await this.#isWithin(to, node.ino)))
      throw refusal("EINVAL", name, "a directory cannot be moved into itself");
    // If the replaced directory is an ancestor of the source, Linux says ENOTEMPTY, whatever type the source has.
    const isAbove = replaced?.type === FileType.directory && (await this.#isWithin(from, replaced.ino));
    if (replaced) await this.#requireRemovable(replaced, newName, isDirectory || isAbove);
    else if (moved) this.#requireRoomForLink(to, newName);

    const entry = { ino: node.ino, type: node.type, name: newName };
    this.#edit(from, (index) => index.remove(name));
    this.#edit(to, (index) => (replaced ? index.replace(entry) : index.add(entry)));
    if (replaced) this.#dropName(to, replaced);
    this.touch(node);
    if (!moved) return;
    moved.index.replace({ ino: to.ino, type: FileType.directory, name: DOT_DOT });
    this.transaction.edit(moved, 1);
    this.#addLinks(from, -1);
    this.#addLinks(to, 1);
  }
}
