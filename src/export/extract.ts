import { FileType } from "../format/file-type.js";
import { ROOT_INO } from "../format/ids.js";
import { pathBytes } from "../host/path-bytes.js";
import { UsageError } from "../util/errors.js";
import { type JobControl, Meter } from "../util/progress.js";
import { lookupObject } from "../volume/members/objects.js";
import type { Volume } from "../volume/members/volume.js";
import { withVolume } from "../volume/open.js";
import { findSubject, normalPath, type SubjectOptions } from "../volume/path-lookup.js";
import type { PathFlaw } from "../volume/tree/flaws.js";
import type { Subject } from "../volume/tree/node.js";
import { Walker } from "../volume/tree/walk.js";
import { costOf, Extraction, type ExtractResult } from "./extraction.js";
import { FolderSink } from "./folder-sink.js";
import type { Sink } from "./sink.js";

export interface ExtractOptions extends SubjectOptions, JobControl {
  /** A folder. It gets what is in the directory `path`, or the file `path` under its own name. */
  to?: string;
  /** Instead of `to`: a file for a pax archive, or a function whose bytes may change once it has resolved. */
  tar?: string | ((bytes: Buffer) => void | Promise<void>);
  /** Replace files that exist. */
  force?: boolean;
  /** Also take what has no name, as lost+found/#INODE. */
  orphans?: boolean;
  onFlaw?(flaw: PathFlaw): void;
}

async function sinkFor({ to, tar, force = false }: ExtractOptions): Promise<Sink> {
  if (typeof tar === "function") return new (await import("./tar-sink.js")).TarSink(tar);
  if (tar !== undefined) return (await import("./tar-file.js")).tarFileSink(pathBytes(tar), force);
  return new FolderSink(pathBytes(to as string), force);
}

/** This takes an extra walk of the tree, so it is done only if progress is reported. */
async function totalCost(volume: Volume, subject: Subject, control: JobControl): Promise<number> {
  const meter = new Meter(control, "Counting", "items");
  let total = 0;
  const walker = new Walker(volume, {
    isRecursive: true,
    async visit(entry) {
      total += costOf(entry);
      await meter.advance();
      return entry.node?.type === FileType.directory;
    },
  });
  await walker.walk(await walker.topEntry(subject));
  return total;
}

/** Copies files out of a volume, whatever state it is in. It goes on past what it cannot read, and lists that. */
export async function extract(options: ExtractOptions): Promise<ExtractResult> {
  const { to, tar, orphans = false } = options;
  const destinations = [to, tar].filter(Boolean);
  if (destinations.length !== 1)
    throw new UsageError("name one destination", { hint: "It is --to DIR or --tar FILE." });
  if (orphans && (options.inode !== undefined || normalPath(options.path).length > 1))
    throw new UsageError("orphans belong to no directory, so --orphans takes the whole volume");
  return withVolume({ ...options, write: false }, async ({ volume }) => {
    const hasOnlyOrphans = orphans && !(await lookupObject(volume, ROOT_INO));
    const subject = hasOnlyOrphans ? undefined : await findSubject(volume, options);
    const total = subject && options.onProgress && (await totalCost(volume, subject, options));
    const sink = await sinkFor(options);
    try {
      const meter = new Meter(options, "Extracting", "bytes", total);
      const seen = orphans ? new Set<bigint>() : undefined;
      return await new Extraction(volume, sink, meter, options.onFlaw, seen).run(subject);
    } finally {
      await sink.close();
    }
  });
}
