import { FileType, typeOfMode } from "../../format/file-type.js";
import { HelperThread } from "../../host/helper-thread.js";
import { PathResolver } from "../../host/host-path.js";
import { forEachInBatches, IN_FLIGHT, readAhead } from "../../util/concurrency.js";
import { indexes } from "../../util/numbers.js";
import { type JobControl, Meter } from "../../util/progress.js";
import { objectsAtOnce } from "../../volume/members/each-object.js";
import type { Volume } from "../../volume/members/volume.js";
import { writeNewNode } from "../../volume/tree/new-node.js";
import { writeInode } from "../../volume/tree/write-node.js";
import { copyFile } from "./copy-file.js";
import { BATCH, BATCHES_AHEAD, isSmall, readSmallFiles, SECOND_THREAD_FROM } from "./small-reads.js";
import type { SourceNode, SourceTree } from "./source-tree.js";

/** Only two files of this size or more are copied at a time, which bounds the memory. */
const LARGE_FILE = 256 << 10;
/** For progress, an inode counts as this many bytes. */
const INODE_COST = 4096;

interface Loaded {
  node: SourceNode;
  /** Undefined for a file that is still to be read, and where there is no content. */
  bytes: Buffer | undefined;
}

const dataSize = ({ inode }: SourceNode) =>
  typeOfMode(inode.mode) === FileType.file ? Number(inode.size) : 0;
const isSmallAndUnread = (node: SourceNode) => !node.bytes && dataSize(node) > 0 && isSmall(node);

/** Writes every inode of the tree, the root too, into an empty partition. */
export async function fillVolume(volume: Volume, { nodes }: SourceTree, control: JobControl): Promise<void> {
  const total = nodes.reduce((sum, node) => sum + INODE_COST + dataSize(node), 0);
  const meter = new Meter(control, "Copying", "bytes", total);
  const limit = objectsAtOnce(volume);
  const helper = new HelperThread();
  const paths = new PathResolver();
  if (nodes.filter(isSmallAndUnread).length >= SECOND_THREAD_FROM) helper.start();
  const load = async (start: number): Promise<Loaded[]> => {
    const batch = nodes.slice(start, start + BATCH);
    const contents = await readSmallFiles(helper, batch.filter(isSmallAndUnread));
    return batch.map((node) => ({ node, bytes: node.bytes ?? contents.get(node) }));
  };
  const write = async ({ node, bytes }: Loaded) => {
    const data = await writeNewNode(volume, node.ino, node.inode, bytes);
    if (!bytes && dataSize(node) > 0) {
      await copyFile(node, data, paths, meter);
      // The backup inodes record where the data ends, which is known only now.
      if (volume.geometry.parity > 0) await writeInode(volume, node.ino, node.inode, {});
    }
    await meter.advance(INODE_COST + (bytes ? dataSize(node) : 0));
  };
  // The share of `limit` that a node takes up while it is written.
  const weightOf = ({ node, bytes }: Loaded) => {
    if (bytes || dataSize(node) === 0) return 1;
    const filesAtOnce = dataSize(node) < LARGE_FILE ? IN_FLIGHT : 2;
    return limit / filesAtOnce;
  };
  try {
    const starts = indexes(Math.ceil(nodes.length / BATCH)).map((index) => index * BATCH);
    await forEachInBatches(readAhead(starts, load, BATCHES_AHEAD), write, limit, weightOf);
  } finally {
    helper.stop();
    paths.close();
  }
}
