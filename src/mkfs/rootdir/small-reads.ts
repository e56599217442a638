import * as fs from "node:fs";
import { PAGE_SIZE } from "../../format/ids.js";
import type { HelperThread } from "../../host/helper-thread.js";
import { readFiles } from "./read-files.js";
import type { SourceNode } from "./source-tree.js";

export const BATCH = 256;
export const BATCHES_AHEAD = 3;
/** The number of files from which a helper thread is started. */
export const SECOND_THREAD_FROM = 4096;
export const SOURCE_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK;

/** For a regular file: whether `readSmallFiles` takes it. */
export const isSmall = ({ inode, mayHaveHoles, path }: SourceNode): boolean =>
  inode.size <= PAGE_SIZE && !mayHaveHoles && !path.anchor;

/** Leaves out files that fail or do not have their listed size. The caller reads those again, to learn why. */
export async function readSmallFiles(
  helper: HelperThread,
  nodes: readonly SourceNode[],
): Promise<Map<SourceNode, Buffer>> {
  const contents = new Map<SourceNode, Buffer>();
  if (nodes.length === 0) return contents;
  const list = nodes.map(({ path, inode }) => [path.rest, Number(inode.size)] as const);
  const { bytes, whole } = await helper.run(readFiles, { list, flags: SOURCE_FLAGS, excess: PAGE_SIZE });
  let at = 0;
  for (const [index, node] of nodes.entries()) {
    if (whole[index]) contents.set(node, Buffer.from(bytes.buffer, at, Number(node.inode.size)));
    at += Number(node.inode.size);
  }
  return contents;
}
