import { FileType, isDevice } from "../format/file-type.js";
import { type DeviceNumber, decodeDeviceNumber, type Inode } from "../format/inode.js";
import { type JobControl, stopIfCancelled } from "../util/progress.js";
import { withVolume } from "../volume/open.js";
import { findSubject, type SubjectOptions } from "../volume/path-lookup.js";
import { type Entry, flawReporter, pathOf } from "../volume/tree/entry.js";
import type { PathFlaw } from "../volume/tree/flaws.js";
import { Walker } from "../volume/tree/walk.js";

export interface ListedPath {
  path: Buffer;
  ino: bigint;
  type: FileType;
  inode: Inode;
  target?: Buffer;
  deviceNumber?: DeviceNumber;
  /** The inode is a guess. */
  inferred: boolean;
}

export interface ListOptions extends SubjectOptions, JobControl {
  /** A directory itself and all below it, instead of only what is in it. */
  recursive?: boolean;
  /** In the order of the names, each directory before what is in it. The listing waits for a promise. */
  onPath(listed: ListedPath): void | Promise<void>;
  onFlaw?(flaw: PathFlaw): void;
}

/** Lists a directory, or one file. The flaws say what could not be listed, or only by a guess. */
export function list(options: ListOptions): Promise<{ flaws: PathFlaw[] }> {
  const { recursive = false } = options;
  const flaws: PathFlaw[] = [];
  const report = flawReporter(flaws, (flaw) => options.onFlaw?.(flaw));
  const visit = async (entry: Entry) => {
    stopIfCancelled(options);
    const { node, found, ino, parent, target } = entry;
    report(entry, entry.flaws);
    if (!found) return false;
    const { type, inode, diagnosis } = found;
    const isTopDirectory = !parent && type === FileType.directory;
    if (recursive || !isTopDirectory) {
      const deviceNumber = isDevice(type) && node ? decodeDeviceNumber(inode) : undefined;
      const inferred = diagnosis?.gone !== undefined || entry.flaws.some(({ kind }) => kind === "inferred");
      await options.onPath({ path: pathOf(entry), ino, type, inode, target, deviceNumber, inferred });
    }
    return node?.type === FileType.directory && (recursive || !parent);
  };
  return withVolume({ ...options, write: false }, async ({ volume }) => {
    const walker = new Walker(volume, { isRecursive: options.recursive, visit, leave: report });
    await walker.walk(await walker.topEntry(await findSubject(volume, options)));
    return { flaws };
  });
}
