import type { FileType } from "../format/file-type.js";

export const Flag = {
  /** Its findings depend on its names, so it is looked at again after the directories. */
  doubtful: 1,
  /** There is no stored link count. */
  noInode: 2,
  /** It is empty, so it can be removed without loss if it has no name. */
  vacant: 4,
} as const;

type Column = BigUint64Array | Uint8Array | Uint16Array | Uint32Array;

function grown<T extends Column>(column: T, capacity: number): T {
  const larger = new (column.constructor as new (length: number) => T)(capacity);
  larger.set(column as never);
  return larger;
}

/** What a check remembers of every inode: 21 bytes, in columns, by ascending inode number. */
export class InodeTable {
  count = 0;
  inos = new BigUint64Array(0);
  types = new Uint8Array(0);
  links = new Uint16Array(0);
  flags = new Uint8Array(0);
  /** The type that its directory entries give it. */
  namedTypes = new Uint8Array(0);
  /** How many entries name it. */
  names = new Uint32Array(0);
  /** For its first name: the directory's row plus 1 (0 means none), and the entry's offset there. */
  parents = new Uint32Array(0);
  entryOffsets = new Uint32Array(0);
  #lastFound = 0;

  reserve(capacity: number): void {
    if (capacity <= this.inos.length) return;
    this.inos = grown(this.inos, capacity);
    this.types = grown(this.types, capacity);
    this.links = grown(this.links, capacity);
    this.flags = grown(this.flags, capacity);
  }

  /** Returns the new row. */
  add(ino: bigint): number {
    if (this.count === this.inos.length) this.reserve(Math.max(256, Math.ceil(this.count * 1.5)));
    this.inos[this.count] = ino;
    return this.count++;
  }

  forgetNames(): void {
    this.namedTypes = new Uint8Array(this.count);
    this.names = new Uint32Array(this.count);
    this.parents = new Uint32Array(this.count);
    this.entryOffsets = new Uint32Array(this.count);
  }

  ino = (row: number): bigint => this.inos[row] as bigint;
  type = (row: number): FileType => this.types[row] as FileType;
  namedType = (row: number): FileType => this.namedTypes[row] as FileType;
  namedTypeOf = (ino: bigint): FileType => this.namedType(this.rowOf(ino)) ?? 0;
  has = (row: number, flag: number): boolean => ((this.flags[row] as number) & flag) !== 0;

  get highest(): bigint {
    return this.inos[this.count - 1] ?? 0n;
  }

  /** -1 if there is no such object. */
  rowOf(ino: bigint): number {
    // Neighbours in a directory are mostly neighbours in number.
    if (this.#lastFound + 1 < this.count && this.inos[this.#lastFound + 1] === ino) return ++this.#lastFound;
    let low = 0;
    let high = this.count;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.inos[middle] as bigint) < ino) low = middle + 1;
      else high = middle;
    }
    if (low === this.count || this.inos[low] !== ino) return -1;
    this.#lastFound = low;
    return low;
  }
}
