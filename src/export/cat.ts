import { FileType, typeName } from "../format/file-type.js";
import { ExofsError } from "../util/errors.js";
import { min } from "../util/numbers.js";
import { type JobControl, stopIfCancelled } from "../util/progress.js";
import { printable } from "../util/text.js";
import type { Volume } from "../volume/members/volume.js";
import { withVolume } from "../volume/open.js";
import { findSubject, type SubjectOptions } from "../volume/path-lookup.js";
import type { Flaw, PathFlaw } from "../volume/tree/flaws.js";
import type { Subject } from "../volume/tree/node.js";
import { doubtOfData, flawsOf, partialFlaw, withFlaw } from "../volume/tree/node-flaws.js";
import { readTarget } from "../volume/tree/open-node.js";
import { readBlocks } from "./blocks.js";

const ZEROS_LENGTH = 1n << 20n;

export interface CatOptions extends SubjectOptions, JobControl {
  /** The bytes may change once this has returned, or its promise has resolved. */
  write(bytes: Buffer): void | Promise<void>;
}

async function refuseOtherTypes({ node, path }: Subject): Promise<void> {
  if (node.type === FileType.file) return;
  const isLink = node.type === FileType.symlink && !node.diagnosis?.gone;
  const target = isLink ? ` to ${printable(await readTarget(node))}` : "";
  throw new ExofsError(`${printable(path)} is a ${typeName(node.type)}${target}, not a regular file`);
}

async function stream({ node: { data } }: Subject, options: CatOptions): Promise<Flaw | undefined> {
  let written = 0n;
  let zeros: Buffer | undefined;
  const writeZerosUpTo = async (end: bigint) => {
    for (; written < end; written = min(end, written + ZEROS_LENGTH)) {
      stopIfCancelled(options);
      zeros ??= Buffer.alloc(Number(ZEROS_LENGTH));
      await options.write(zeros.subarray(0, Number(min(ZEROS_LENGTH, end - written))));
    }
  };
  for await (const { offset, bytes, lost } of readBlocks(data, await data.extents())) {
    stopIfCancelled(options);
    await writeZerosUpTo(offset);
    const [firstLost] = lost;
    if (firstLost) {
      await options.write(bytes.subarray(0, Number(firstLost.start - offset)));
      return partialFlaw(data, firstLost.start);
    }
    await options.write(bytes);
    written += BigInt(bytes.length);
  }
  await writeZerosUpTo(data.size);
  return undefined;
}

/** `cat`, on a volume that is open. */
export async function catFrom(volume: Volume, options: CatOptions): Promise<{ flaws: PathFlaw[] }> {
  const subject = await findSubject(volume, options);
  await refuseOtherTypes(subject);
  const known = flawsOf(subject.node);
  const found = known[0]?.kind === "lost" ? undefined : await stream(subject, options);
  const others = known.filter(({ kind }) => kind === "inferred");
  const flaws = found ? [found, ...others] : withFlaw(known, doubtOfData(subject.node.data));
  return { flaws: flaws.map((flaw) => ({ path: subject.path, inode: subject.node.ino, ...flaw })) };
}

/** Streams a regular file. It stops before the first byte that is lost, and the flaws then say so. */
export const cat = (options: CatOptions): Promise<{ flaws: PathFlaw[] }> =>
  withVolume({ ...options, write: false }, ({ volume }) => catFrom(volume, options));
