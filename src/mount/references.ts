const PAGE_BITS = 7n;
const PER_PAGE = 1 << Number(PAGE_BITS);

const indexOf = (ino: bigint) => Number(BigInt.asUintN(Number(PAGE_BITS), ino));

/** How often each inode is retained. The kernel may hold millions, and their numbers lie close, so they share pages. */
export class References {
  /** The last number of a page counts those of its inodes that are retained. */
  readonly #pages = new Map<bigint, Float64Array>();

  has(ino: bigint): boolean {
    return !!this.#pages.get(ino >> PAGE_BITS)?.[indexOf(ino)];
  }

  /** Gives the new count, which is never below 0. */
  add(ino: bigint, count: number): number {
    const key = ino >> PAGE_BITS;
    const index = indexOf(ino);
    const page = this.#pages.get(key) ?? new Float64Array(PER_PAGE + 1);
    const before = page[index] as number;
    const after = Math.max(0, before + count);
    page[index] = after;
    page[PER_PAGE] = (page[PER_PAGE] as number) + Math.sign(after) - Math.sign(before);
    if (page[PER_PAGE] === 0) this.#pages.delete(key);
    else this.#pages.set(key, page);
    return after;
  }
}
