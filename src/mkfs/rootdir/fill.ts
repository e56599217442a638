import { FileType, typeOfMode } from "../../format/file-type.js";
import { forEachConcurrently, limited, readAhead } from "../../util/concurrency.js";
import { HelperThread } from "../../util/helper-thread.js";
import { PathResolver } from "../../util/host-path.js";
import { indexes } from "../../util/numbers.js";
import { type JobControl, Meter } from "../../util/progress.js";
import type { Volume } from "../../volume/members/volume.js";
import { writeNewNode } from "../../volume/tree/new-node.js";
import { writeInode } from "../../volume/tree/node.js";
import { copyFile } from "./copy-file.js";
import { BATCH, BATCHES_AHEAD, isSmall, readSmallFiles, SECOND_THREAD_FROM } from "./small-reads.js";
import type { SourceNode, SourceTree } from "./source.js";

/** Only two files of this size or more are copied at a time, which bounds the memory. */
const LARGE_FILE = 256n << 10n;
/** For progress, an inode counts as this many bytes. */
const INODE_COST = 4096;

const dataSize = ({ inode }: SourceNode) =>
  typeOfMode(inode.mode) === FileType.file ? Number(inode.size) : 0;
const isSmallAndUnread = (node: SourceNode) => !node.bytes && dataSize(node) > 0 && isSmall(node);

/** Writes every inode of the tree, the root too, into an empty partition. */
export async function fillVolume(volume: Volume, { nodes }: SourceTree, control: JobControl): Promise<void> {
  const total = nodes.reduce((sum, node) => sum + INODE_COST + dataSize(node), 0);
  const [meter, inTurn] = [new Meter(control, "Copying", "bytes", total), limited(2)];
  const [helper, paths] = [new HelperThread(), new PathResolver()];
  if (nodes.filter(isSmallAndUnread).length >= SECOND_THREAD_FROM) helper.start();
  const load = async (start: number) => {
    const batch = nodes.slice(start, start + BATCH);
    return { batch, contents: await readSmallFiles(helper, batch.filter(isSmallAndUnread)) };
  };
  try {
    const starts = indexes(Math.ceil(nodes.length / BATCH)).map((index) => index * BATCH);
    for await (const { batch, contents } of readAhead(starts, load, BATCHES_AHEAD)) {
      await forEachConcurrently(batch, async (node) => {
        const bytes = node.bytes ?? contents.get(node);
        const data = await writeNewNode(volume, node.ino, node.inode, bytes);
        const copy = async () => {
          await copyFile(node, data, paths, meter);
          // Only now can its spares say how it ends.
          if (volume.geometry.parity > 0) await writeInode(volume, node.ino, node.inode, {});
        };
        if (!bytes && dataSize(node) > 0) await (data.size < LARGE_FILE ? copy() : inTurn(copy));
        await meter.advance(INODE_COST + (bytes ? dataSize(node) : 0));
      });
    }
  } finally {
    helper.stop();
    paths.close();
  }
}
