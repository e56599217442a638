import { closeSync, openSync, statfsSync } from "node:fs";
import { release } from "node:os";
import { lastError, libcFunction } from "./libc.js";

/** By their numbers in statfs(2). On FUSE, overlays and most network file systems, syncfs(2) promises less. */
const LOCAL_TYPES = new Set([
  0xef53, // ext2, ext3 and ext4
  0x58465342, // XFS
  0x9123683e, // Btrfs
  0xf2f52010, // F2FS
  0x01021994, // tmpfs
]);

/** Before Linux 5.17, syncfs(2) drops some errors, and before 5.8 all. */
function kernelReportsErrors(): boolean {
  const [major = 0, minor = 0] = release().split(".", 2).map(Number);
  return major > 5 || (major === 5 && minor >= 17);
}

/**
 * Puts a whole file system on disk. Make one before the writes that it is to cover: Linux reports a failed write
 * to each descriptor that was open at the time, but to only the first of those that are opened later.
 */
export class FileSystemSync {
  readonly #fd: number;

  constructor(private readonly path: string | Buffer) {
    this.#fd = openSync(path, "r");
  }

  /** Throws if a write has failed. False where it proves nothing, and each file still needs its own fsync. */
  sync(): boolean {
    const syncfs = libcFunction("int syncfs(int fd)");
    if (!syncfs) return false;
    if (syncfs(this.#fd) !== 0) throw lastError("syncfs");
    return kernelReportsErrors() && LOCAL_TYPES.has(statfsSync(this.path).type >>> 0);
  }

  close(): void {
    closeSync(this.#fd);
  }
}
