import { closeSync, fchmodSync, fchownSync, futimesSync, openSync, unlinkSync, writeSync } from "node:fs";
import type { Inode } from "../format/inode.js";
import type { FileJob } from "../host/file-job.js";
import type { Property } from "./sink.js";

export interface SmallFile extends Pick<Inode, "mode" | "atime" | "mtime"> {
  /** In latin1. */
  path: string;
  /** Undefined where a new file has the right one. */
  owner: [uid: number, gid: number] | undefined;
  /** The umask or a change of owner would alter the mode. */
  needsChmod: boolean;
  length: number;
}

interface Batch {
  list: SmallFile[];
  bytes: Uint8Array;
}

/** Without a property, the file failed and nothing is left of it. */
type Failure = [index: number, property?: Property, error?: Partial<NodeJS.ErrnoException>];

export const writeFiles: FileJob<Batch, Failure[]> = {
  name: "writeFiles",
  run({ list, bytes }) {
    const failures: Failure[] = [];
    const set = (index: number, property: Property, call: () => void) => {
      try {
        call();
        return true;
      } catch (error) {
        const { code, errno, message } = error as NodeJS.ErrnoException;
        failures.push([index, property, { code, errno, message }]);
        return false;
      }
    };
    let at = 0;
    for (const [index, { path, mode, owner, needsChmod, atime, mtime, length }] of list.entries()) {
      const raw = /[\x80-\xff]/.test(path) ? Buffer.from(path, "latin1") : path;
      const before = failures.length;
      let isMade = false;
      try {
        const fd = openSync(raw, "wx", needsChmod ? 0o600 : mode);
        isMade = true;
        try {
          if (length > 0 && writeSync(fd, bytes, at, length) < length) throw new Error("short write");
          // A file that stays root's must not be set-user-ID.
          const isOwned = !owner || set(index, "owner", () => fchownSync(fd, ...owner));
          if (needsChmod) set(index, "mode", () => fchmodSync(fd, isOwned ? mode : mode & 0o1777));
          set(index, "times", () => futimesSync(fd, String(atime), String(mtime)));
        } finally {
          closeSync(fd);
        }
      } catch {
        // The failure of the whole file replaces those of its properties.
        failures.length = before;
        failures.push([index]);
        try {
          if (isMade) unlinkSync(raw);
        } catch {
          // The second try meets the same trouble, and reports it.
        }
      }
      at += length;
    }
    return failures;
  },
};
