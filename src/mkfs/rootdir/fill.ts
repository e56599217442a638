import { closeSync, constants, openSync, readSync } from "node:fs";
import { FileType, typeOfMode } from "../../format/file-type.js";
import { PAGE } from "../../format/ids.js";
import { borrowBuffer, returnBuffer } from "../../util/buffer-pool.js";
import { forEachConcurrently, limited, readAhead } from "../../util/concurrency.js";
import { ExofsError } from "../../util/errors.js";
import { dataExtents, rawPath } from "../../util/files.js";
import { type FileWork, HelperThread } from "../../util/helper-thread.js";
import { indexes, min, roundDown } from "../../util/numbers.js";
import { type JobControl, Meter } from "../../util/progress.js";
import type { FileData } from "../../volume/data/file-data.js";
import { writeData } from "../../volume/data/write-data.js";
import type { Volume } from "../../volume/members/volume.js";
import { createNode } from "../../volume/tree/node.js";
import { printablePath, type SourceNode, type SourceTree } from "./source.js";

const BLOCK_SIZE = 4n << 20n;
/** Only two files of this size or more are copied at a time, which bounds the memory. */
const LARGE_FILE = 256n << 10n;
/** For progress, an inode counts as this many bytes. */
const INODE_COST = 4096;
const BATCH = 256;
const BATCHES_AHEAD = 3;
const SECOND_THREAD_FROM = 4096;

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
  // Whole stripes need no read for their parity.
  const step = data.geometry.stepWithin(BLOCK_SIZE);
  const fd = openSync(rawPath(node.path), constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  const buffer = borrowBuffer(Number(min(step, data.size)) + 1);
  let counted = 0n;
  try {
    for (const { start, end } of node.mayHaveHoles ? dataExtents(fd) : [{ start: 0n, end: data.size }]) {
      if (end > data.size) throw changed(node);
      for (let at = start; at < end; ) {
        const next = min(end, roundDown(at, step) + step);
        await writeData(data, at, readExactly(fd, node, buffer, at, Number(next - at)));
        await meter.advance(Number(next - counted));
        [at, counted] = [next, next];
      }
    }
  } finally {
    closeSync(fd);
    returnBuffer(buffer);
  }
  await meter.advance(Number(data.size - counted));
}

/** A file that fails here is read again by `copyFile`, which says why. */
const readSmallFiles: FileWork<
  (readonly [path: string, size: number])[],
  { bytes: Uint8Array; whole: boolean[] }
> = (files, list) => {
  const bytes = new Uint8Array(list.reduce((sum, [, size]) => sum + size, 1));
  const { O_NOFOLLOW, O_NONBLOCK } = files.constants;
  let at = 0;
  const whole = list.map(([path, size]) => {
    let fd: number | undefined;
    at += size;
    try {
      fd = files.openSync(
        /[\x80-\xff]/.test(path) ? Buffer.from(path, "latin1") : path,
        O_NOFOLLOW | O_NONBLOCK,
      );
      return files.readSync(fd, bytes, at - size, size + 1, 0) === size;
    } catch {
      return false;
    } finally {
      if (fd !== undefined) files.closeSync(fd);
    }
  });
  return { bytes, whole };
};

/** Writes every inode of the tree, the root too, into an empty partition. */
export async function fillVolume(volume: Volume, { nodes }: SourceTree, control: JobControl): Promise<void> {
  const hasData = ({ inode }: SourceNode) => typeOfMode(inode.mode) === FileType.file && inode.size > 0n;
  const total = nodes.reduce(
    (sum, node) => sum + INODE_COST + (hasData(node) ? Number(node.inode.size) : 0),
    0,
  );
  const [meter, inTurn] = [new Meter(control, "Copying", "bytes", total), limited(2)];
  const helper = new HelperThread();
  if (nodes.length >= SECOND_THREAD_FROM) helper.start();
  const load = async (start: number) => {
    const batch = nodes.slice(start, start + BATCH);
    const small = batch.filter((node) => hasData(node) && node.inode.size <= PAGE && !node.mayHaveHoles);
    const { bytes, whole } = await helper.run(
      readSmallFiles,
      small.map(({ path, inode }) => [path, Number(inode.size)] as const),
    );
    const contents = new Map<SourceNode, Buffer>();
    let at = 0;
    for (const [index, node] of small.entries()) {
      if (whole[index]) contents.set(node, Buffer.from(bytes.buffer, at, Number(node.inode.size)));
      at += Number(node.inode.size);
    }
    return { batch, contents };
  };
  try {
    const starts = indexes(Math.ceil(nodes.length / BATCH)).map((index) => index * BATCH);
    for await (const { batch, contents } of readAhead(starts, load, BATCHES_AHEAD)) {
      await forEachConcurrently(batch, async (node) => {
        const [data, bytes] = [
          await createNode(volume, node.ino, node.inode),
          node.bytes ?? contents.get(node),
        ];
        if (bytes) await writeData(data, 0n, bytes);
        else if (hasData(node))
          await (data.size < LARGE_FILE
            ? copyFile(node, data, meter)
            : inTurn(() => copyFile(node, data, meter)));
        await meter.advance(INODE_COST + (contents.get(node)?.length ?? 0));
      });
    }
  } finally {
    helper.stop();
  }
}
