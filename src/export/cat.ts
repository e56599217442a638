import { FileType, typeName } from "../format/file-type.js";
import { ExofsError } from "../util/errors.js";
import { min } from "../util/numbers.js";
import { type JobControl, stopIfCancelled } from "../util/progress.js";
import { printable } from "../util/text.js";
import { withVolume } from "../volume/open.js";
import type { Flaw, PathFlaw } from "../volume/tree/flaws.js";
import { readTarget } from "../volume/tree/node.js";
import { flawsOf, partialFlaw } from "../volume/tree/node-flaws.js";
import { findSubject, type Subject, type SubjectOptions } from "../volume/tree/path-lookup.js";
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
  let [written, zeros]: [bigint, Buffer?] = [0n];
  const fillTo = async (end: bigint) => {
    for (; written < end; written = min(end, written + ZEROS_LENGTH)) {
      stopIfCancelled(options);
      zeros ??= Buffer.alloc(Number(ZEROS_LENGTH));
      await options.write(zeros.subarray(0, Number(min(ZEROS_LENGTH, end - written))));
    }
  };
  for await (const { offset, bytes, lost } of readBlocks(data, await data.extents())) {
    stopIfCancelled(options);
    await fillTo(offset);
    await options.write(lost[0] ? bytes.subarray(0, Number(lost[0].start - offset)) : bytes);
    if (lost[0]) return partialFlaw(data, lost[0].start);
    written += BigInt(bytes.length);
  }
  await fillTo(data.size);
  return undefined;
}

/** Streams a regular file. It stops before the first byte that is lost, and the flaws then say so. */
export function cat(options: CatOptions): Promise<{ flaws: PathFlaw[] }> {
  return withVolume({ ...options, write: false }, async ({ volume }) => {
    const subject = await findSubject(volume, options);
    await refuseOtherTypes(subject);
    const known = flawsOf(subject.node);
    const found = known[0]?.kind === "lost" ? undefined : await stream(subject, options);
    const flaws = found ? [found, ...known.filter(({ kind }) => kind !== "partial")] : known;
    return { flaws: flaws.map((flaw) => ({ path: subject.path, inode: subject.node.ino, ...flaw })) };
  });
}
