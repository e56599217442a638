import type { Inode } from "../../format/inode.js";
import type { HostPath } from "../../host/host-path.js";

/** One inode of the new file system. */
export interface SourceNode {
  ino: bigint;
  /** The first name, if it has several. */
  path: HostPath;
  inode: Inode;
  /** The bytes of a directory, a long symlink, or a file that has been read already. */
  bytes?: Buffer;
  /** For a regular file. */
  mayHaveHoles: boolean;
}

export interface SourceTree {
  /** The root first, and then by ascending inode number. */
  nodes: SourceNode[];
  names: number;
  /** What cannot be copied, in words. */
  warnings: string[];
}
