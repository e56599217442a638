import { dotEntries, packChunks } from "../../format/directory.js";
import { type Inode, MAX_INLINE_TARGET } from "../../format/inode.js";
import { EMPTY } from "../../util/bytes.js";
import type { FileData } from "../data/file-data.js";
import type { LayoutBytes } from "../data/layouts.js";
import { writeData } from "../data/write-data.js";
import type { Volume } from "../members/volume.js";
import { createNode } from "./write-node.js";

/** A short target lies in the inode's `data`, and a long one is the `content`. */
export function symlinkParts(target: Buffer): Pick<Inode, "size" | "data"> & { content: Buffer | undefined } {
  const size = BigInt(target.length);
  return target.length <= MAX_INLINE_TARGET
    ? { size, data: target, content: undefined }
    : { size, data: EMPTY, content: target };
}

export const firstChunk = (ino: bigint, parent: bigint): Buffer =>
  packChunks(dotEntries(ino, parent))[0] as Buffer;

/** Makes an inode with all of its content, if that is at hand. */
export async function writeNewNode(
  volume: Volume,
  ino: bigint,
  inode: Inode,
  content: Buffer | undefined,
  layouts?: LayoutBytes,
): Promise<FileData> {
  const data = await createNode(volume, ino, inode, layouts, content);
  if (content) await writeData(data, 0n, content);
  return data;
}
