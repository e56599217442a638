import { closeSync, constants, openSync, readSync } from "node:fs";
import { FileType, typeOfMode } from "../../format/file-type.js";
import { borrowBuffer, returnBuffer } from "../../util/buffer-pool.js";
import { forEachConcurrently, limited } from "../../util/concurrency.js";
import { ExofsError } from "../../util/errors.js";
import { dataExtents, rawPath } from "../../util/files.js";
import { min, roundDown } from "../../util/numbers.js";
import { type JobControl, Meter } from "../../util/progress.js";
import type { FileData } from "../../volume/file-data.js";
import { createNode } from "../../volume/node.js";
import type { Volume } from "../../volume/volume.js";
import { writeData } from "../../volume/write-data.js";
import { printablePath, type SourceNode, type SourceTree } from "./source.js";

const BLOCK_SIZE = 4n << 20n;
/** Only two files of this size or more are copied at a time, which bounds the memory. */
const LARGE_FILE = 256n << 10n;
/** For progress, an inode counts as this many bytes. */
const INODE_COST = 4096;

const changed = ({ path }: SourceNode) =>
  new ExofsError(`${printablePath(path)} has changed while it was being copied`, {
    hint: "Run the same command again.",
  });

/** Reading one byte more shows whether the file has grown. */
function readExactly(fd: number, node: SourceNode, buffer: Buffer, start: bigint, length: number): Buffer {
  const isLast = start + BigInt(length) === node.inode.size;
  let got = 0;
  for (let more = 1; more > 0 && got < length; got += more)
    more = readSync(fd, buffer, got, length + Number(isLast) - got, Number(start) + got);
  if (got !== length) throw changed(node);
  return buffer.subarray(0, length);
}

async function copyFile(node: SourceNode, data: FileData, meter: Meter): Promise<void> {
  const { stripeLength } = data.geometry;
  // Whole stripes need no read for their parity.
  const step = stripeLength <= BLOCK_SIZE ? roundDown(BLOCK_SIZE, stripeLength) : BLOCK_SIZE;
  const fd = openSync(rawPath(node.path), constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  const buffer = borrowBuffer(Number(min(step, data.size)) + 1);
  let counted = 0n;
  try {
    for (const { start, end } of node.mayHaveHoles ? dataExtents(fd) : [{ start: 0n, end: data.size }]) {
      if (end > data.size) throw changed(node);
      for (let at = start; at < end; ) {
        const next = min(end, roundDown(at, step) + step);
        await writeData(data, at, readExactly(fd, node, buffer, at, Number(next - at)));
        if (next < data.size) await meter.advance(Number(next - counted));
        [at, counted] = [next, next < data.size ? next : counted];
      }
    }
  } finally {
    closeSync(fd);
    returnBuffer(buffer);
  }
  await meter.advance(Number(data.size - counted));
}

/** Writes every inode of the tree, the root too, into an empty partition. */
export async function fillVolume(volume: Volume, { nodes }: SourceTree, control: JobControl): Promise<void> {
  const hasData = ({ inode }: SourceNode) => typeOfMode(inode.mode) === FileType.file && inode.size > 0n;
  const total = nodes.reduce(
    (sum, node) => sum + INODE_COST + (hasData(node) ? Number(node.inode.size) : 0),
    0,
  );
  const [meter, inTurn] = [new Meter(control, "Copying", "bytes", total), limited(2)];
  await forEachConcurrently(nodes, async (node) => {
    const data = await createNode(volume, node.ino, node.inode);
    if (node.bytes) await writeData(data, 0n, node.bytes);
    if (hasData(node))
      await (data.size < LARGE_FILE
        ? copyFile(node, data, meter)
        : inTurn(() => copyFile(node, data, meter)));
    await meter.advance(INODE_COST);
  });
}
