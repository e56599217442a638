import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { dataExtents } from "../../host/files.js";
import type { PathResolver } from "../../host/host-path.js";
import { borrowBuffer, returnBuffer } from "../../util/buffer-pool.js";
import { ExofsError, reasonOf } from "../../util/errors.js";
import { min, roundDown } from "../../util/numbers.js";
import type { Meter } from "../../util/progress.js";
import { extendComponents } from "../../volume/data/extend.js";
import type { FileData } from "../../volume/data/file-data.js";
import { writeData } from "../../volume/data/write-data.js";
import { hasComponentPastWrap } from "../../volume/evidence/driver-wrap.js";
import { printablePath } from "./rootdir-error.js";
import { SOURCE_FLAGS } from "./small-reads.js";
import type { SourceNode } from "./source-tree.js";

const BLOCK_SIZE = 4n << 20n;
const hint = "Run the same command again.";

const changed = ({ path }: SourceNode) =>
  new ExofsError(`${printablePath(path)} has changed while it was being copied`, { hint });

function reading<T>({ path }: SourceNode, call: () => T): T {
  try {
    return call();
  } catch (cause) {
    throw new ExofsError(`${printablePath(path)} cannot be read: ${reasonOf(cause)}`, { hint, cause });
  }
}

/** At the end of the file it asks for one more byte, which shows whether the file has grown. */
function readExactly(fd: number, node: SourceNode, buffer: Buffer, start: bigint, length: number): Buffer {
  const isLastBlock = start + BigInt(length) === node.inode.size;
  const wanted = isLastBlock ? length + 1 : length;
  let got = 0;
  while (got < length) {
    const more = reading(node, () => readSync(fd, buffer, got, wanted - got, start + BigInt(got)));
    if (more === 0) break;
    got += more;
  }
  if (got !== length) throw changed(node);
  return buffer.subarray(0, length);
}

/** Copies a regular file's data, and fails rather than store a mixture of two of its states. */
export async function copyFile(
  node: SourceNode,
  data: FileData,
  paths: PathResolver,
  meter: Meter,
): Promise<void> {
  const { geometry, size } = data;
  // Whole stripes need no read for their parity.
  const step = geometry.stepWithin(BLOCK_SIZE);
  const fd = reading(node, () => openSync(paths.resolve(node.path), SOURCE_FLAGS));
  const stat = () => reading(node, () => fstatSync(fd, { bigint: true }));
  const buffer = borrowBuffer(Number(min(step, size)) + 1);
  let counted = 0n;
  try {
    // A file that is copied in one read needs no stat to show that it has changed.
    const before = node.mayHaveHoles || size > step ? stat() : undefined;
    if (before && before.size !== size) throw changed(node);
    for (const { start, end } of node.mayHaveHoles ? dataExtents(fd) : [{ start: 0n, end: size }]) {
      if (end > size) throw changed(node);
      for (let at = start; at < end; ) {
        const next = min(end, roundDown(at, step) + step);
        await writeData(data, at, readExactly(fd, node, buffer, at, Number(next - at)));
        await meter.advance(Number(next - counted));
        at = next;
        counted = next;
      }
    }
    const after = before && stat();
    if (after?.mtimeNs !== before?.mtimeNs || after?.size !== before?.size) throw changed(node);
  } finally {
    closeSync(fd);
    returnBuffer(buffer);
  }
  // A component that ends early because of a hole would look truncated, or wrapped by the driver.
  if (node.mayHaveHoles && (geometry.parity > 0 || hasComponentPastWrap(geometry, size)))
    await extendComponents(data);
  await meter.advance(Number(size - counted));
}
