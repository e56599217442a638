import { FileType } from "../format/file-type.js";
import { FIRST_INO } from "../format/ids.js";
import { max } from "../util/numbers.js";
import type { JobControl } from "../util/progress.js";
import type { FileData } from "../volume/data/file-data.js";
import type { Assembly } from "../volume/members/assemble.js";
import type { Volume } from "../volume/members/volume.js";
import { InodeTable } from "./inode-table.js";

/** An entry that names a directory. Both ends are rows of the inode table. */
export interface Link {
  from: number;
  to: number;
  /** In latin1, which keeps the bytes. */
  name: string;
  offset: number;
}

export interface Directory {
  row: number;
  data: FileData;
  /** Undefined where the inode is missing, or says that it is no directory. */
  recordedSize: bigint | undefined;
  dataEnd: bigint;
  /** Pass 3 fills in this field and the next two. */
  dotDot?: { ino: bigint; offset: number };
  children: Link[];
  isEmpty: boolean;
  /** The name that counts. Pass 4 chooses among several, and counts the subdirectories that stay. */
  link?: Link;
  subdirectories: number;
}

/** What the passes of one check learn and hand on. */
export class Census {
  readonly volume: Volume;
  readonly inodes = new InodeTable();
  readonly directories = new Map<number, Directory>();
  /** Inodes whose layout is not understood. No repair may alter them. */
  readonly frozen = new Set<bigint>();
  /** Numbers that a name refers to and no object has. They must not be handed out. */
  readonly dangling = new Set<bigint>();
  /** False if a directory is on missing devices. Then no inode can be said to lack a name. */
  seesAllNames = true;
  nameCount = 0;
  dataBytes = 0;

  constructor(
    readonly assembly: Assembly,
    readonly control: JobControl,
  ) {
    this.volume = assembly.volume;
  }

  get firstFreeIno(): bigint {
    return max(FIRST_INO, this.inodes.highest + 1n);
  }

  /** The link count that the names call for. An orphan is counted as if it had its name in /lost+found already. */
  linksOf(row: number): number {
    if (this.inodes.type(row) === FileType.directory)
      return 2 + (this.directories.get(row)?.subdirectories ?? 0);
    return Math.max(1, this.inodes.names[row] as number);
  }
}
