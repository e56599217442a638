import { fstatSync, readSync } from "node:fs";
import { indexes } from "../../../util/numbers.js";
import { isMediumFault, readTwice } from "../file-errors.js";
import { ByteReader, decodeRecord, type Value } from "./records.js";

const PageType = { indexBranch: 2, tableBranch: 5, indexLeaf: 10, tableLeaf: 13 };
const PAGE_SIZES = [4096, 1024, 512, 2048, 8192, 16384, 32768, 65536];
const FILE_HEADER = { size: 100, magic: "SQLite format 3\0", pageSize: 16, reserved: 20, firstFreeTrunk: 32 };
/** Extensions, such as that for checksums, keep up to so many bytes at the end of each page. */
const MAX_RESERVED = 255;
const LEAST_USABLE = 480;
/** A payload of up to this length never goes on in another page. */
const SHORT_PAYLOAD = 94;
const SAMPLED_PAGES = 256;
/** Offsets in the header of a tree's page, and the two sizes that it can have. */
const PAGE_HEADER = { cellCount: 3, lastChild: 8, sizeInLeaf: 8, sizeInBranch: 12 };
/** An overflow page starts with the number of the next. */
const OVERFLOW_HEADER = 4;
/** Far more than an attribute can have. */
const MAX_PAYLOAD = 1 << 20;

export interface Cell {
  /** In a branch, the page with the keys up to this one. */
  child?: number;
  /** In a table. */
  rowid: bigint;
  /** In all but a table's branch. */
  values: Value[];
}

export interface TreePage {
  isTable: boolean;
  cells: Cell[];
  /** In a branch, the page with the keys after the last. */
  lastChild?: number;
}

export const childrenOf = ({ cells, lastChild }: TreePage): number[] =>
  [...cells.map(({ child }) => child), lastChild].filter((child) => child !== undefined);

/** The pages of a database that SQLite gives up on. None of them is trusted. */
export class Pages {
  readonly count: number;
  readonly #size: number;
  /** Without the reserved bytes. */
  readonly #usable: number;
  readonly #header: Buffer | undefined;

  constructor(private readonly fd: number) {
    const header = this.#read(0, FILE_HEADER.size);
    this.#header = header?.toString("latin1").startsWith(FILE_HEADER.magic) ? header : undefined;
    const stated = this.#header?.readUInt16BE(FILE_HEADER.pageSize);
    this.#size = PAGE_SIZES.find((size) => size === stated) ?? this.#likelySize();
    this.count = Math.floor(fstatSync(fd).size / this.#size);
    this.#usable = Math.max(LEAST_USABLE, this.#usableSize());
  }

  #read(position: number, length: number): Buffer | undefined {
    const bytes = Buffer.alloc(length);
    try {
      return readTwice(() => readSync(this.fd, bytes, 0, length, position)) === length ? bytes : undefined;
    } catch (error) {
      if (isMediumFault(error)) return undefined;
      throw error;
    }
  }

  /**
   * Guesses the page size by how often its odd multiples look like the start of a page. With too small a size, they
   * fall in the middle of pages. Larger sizes score as well as the true one, so the smallest good one is taken.
   */
  #likelySize(): number {
    const startsPage = (position: number) =>
      Object.values(PageType).includes(this.#read(position, 1)?.[0] ?? 0);
    const scoreOf = (size: number) => {
      const pairs = Math.floor(fstatSync(this.fd).size / size / 2);
      const step = Math.max(1, Math.floor(pairs / SAMPLED_PAGES));
      const probes = indexes(Math.min(pairs, SAMPLED_PAGES)).map((index) => (index * step * 2 + 1) * size);
      return probes.filter(startsPage).length / Math.max(1, probes.length);
    };
    const scores = PAGE_SIZES.map(scoreOf);
    const goodScore = Math.max(...scores) / 3;
    const likely = PAGE_SIZES.filter((_, index) => (scores[index] as number) > goodScore);
    return likely.length > 0 ? Math.min(...likely) : (PAGE_SIZES[0] as number);
  }

  /** A page is filled from its last usable byte down, so its cells tell where the header is gone or wrong. */
  #usableSize(): number {
    let end = 0;
    for (let number = 2; number <= Math.min(this.count, SAMPLED_PAGES); number++)
      end = Math.max(end, unlessDamaged(() => endOfShortCells(this.#page(number))) ?? 0);
    if (this.#header) return Math.max(end, this.#size - this.#header.readUInt8(FILE_HEADER.reserved));
    return end >= this.#size - MAX_RESERVED ? end : this.#size;
  }

  #page(number: number): Buffer {
    const bytes = number >= 1 && number <= this.count && this.#read((number - 1) * this.#size, this.#size);
    if (!bytes) throw new RangeError("no such page");
    return bytes;
  }

  /** What does not fit its page goes on in a chain of overflow pages. The formulas are SQLite's. */
  #payload(cell: ByteReader, length: number, isTable: boolean): Buffer {
    const share = (part: number) => Math.floor(((this.#usable - 12) * part) / 255) - 23;
    const least = share(32);
    const most = isTable ? this.#usable - 35 : share(64);
    if (length <= most) return cell.take(length);
    if (length > MAX_PAYLOAD) throw new RangeError("too long");
    const perOverflowPage = this.#usable - OVERFLOW_HEADER;
    const wanted = least + ((length - least) % perOverflowPage);
    const local = cell.take(wanted <= most ? wanted : least);
    const parts = [local];
    let next = cell.pageNumber();
    for (let have = local.length; have < length; have += perOverflowPage) {
      const page = this.#page(next);
      parts.push(page.subarray(OVERFLOW_HEADER, this.#usable));
      next = page.readUInt32BE(0);
    }
    return Buffer.concat(parts, length);
  }

  #decode(number: number): TreePage {
    const page = this.#page(number);
    const start = number === 1 ? FILE_HEADER.size : 0;
    const type = page.readUInt8(start);
    if (!Object.values(PageType).includes(type)) throw new RangeError("no page of a tree");
    const isTable = type === PageType.tableBranch || type === PageType.tableLeaf;
    const isBranch = type === PageType.tableBranch || type === PageType.indexBranch;
    const count = page.readUInt16BE(start + PAGE_HEADER.cellCount);
    const pointers = start + (isBranch ? PAGE_HEADER.sizeInBranch : PAGE_HEADER.sizeInLeaf);
    const cells = Array.from({ length: count }, (_, index): Cell => {
      const cell = new ByteReader(page, page.readUInt16BE(pointers + index * 2));
      if (cell.at < pointers + count * 2) throw new RangeError("a cell within the header");
      const child = isBranch ? cell.pageNumber() : undefined;
      if (isBranch && isTable) return { child, rowid: cell.varint(), values: [] };
      const length = Number(cell.varint());
      const rowid = isTable ? cell.varint() : 0n;
      return { child, rowid, values: decodeRecord(this.#payload(cell, length, isTable)) };
    });
    return {
      isTable,
      cells,
      lastChild: isBranch ? page.readUInt32BE(start + PAGE_HEADER.lastChild) : undefined,
    };
  }

  /** Undefined unless all of the page makes sense. */
  treePage(number: number): TreePage | undefined {
    return unlessDamaged(() => this.#decode(number));
  }

  /** As far as their list can be followed. They may still hold rows that were deleted. */
  freePages(): Set<number> {
    const free = new Set<number>();
    unlessDamaged(() => {
      // Each trunk page has the number of the next trunk, a count, and so many numbers of free pages.
      let trunk = this.#header?.readUInt32BE(FILE_HEADER.firstFreeTrunk);
      while (trunk && !free.has(trunk)) {
        const list = new ByteReader(this.#page(trunk));
        free.add(trunk);
        trunk = list.pageNumber();
        for (let left = list.pageNumber(); left > 0; left--) free.add(list.pageNumber());
      }
    });
    return free;
  }
}

function endOfShortCells(page: Buffer): number {
  const type = page.readUInt8(0);
  if (type !== PageType.tableLeaf && type !== PageType.indexLeaf) return 0;
  let end = 0;
  for (let index = 0; index < page.readUInt16BE(PAGE_HEADER.cellCount); index++) {
    const cell = new ByteReader(page, page.readUInt16BE(PAGE_HEADER.sizeInLeaf + index * 2));
    const length = Number(cell.varint());
    if (type === PageType.tableLeaf) cell.varint();
    if (length > SHORT_PAYLOAD) continue;
    decodeRecord(cell.take(length));
    end = Math.max(end, cell.at);
  }
  return end;
}

function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
