import { type Cell, childrenOf, type Pages } from "./pages.js";
import type { Value } from "./records.js";

/** SQLite's own limit. */
const MAX_DEPTH = 20;
const ALL_ROWS = { after: -(2n ** 63n) - 1n, last: 2n ** 63n };

type RowRange = typeof ALL_ROWS;
export type Shape = (values: Value[]) => boolean;

/** The row IDs of a table that lay in pages that are damaged, in ascending ranges. */
export class Gaps {
  readonly ranges: RowRange[] = [];

  get isEmpty(): boolean {
    return this.ranges.length === 0;
  }

  has(rowid: bigint): boolean {
    let low = 0;
    let high = this.ranges.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.ranges[middle] as RowRange).last < rowid) low = middle + 1;
      else high = middle;
    }
    const range = this.ranges[low];
    return range !== undefined && range.after < rowid;
  }
}

/** Walks the tables and indexes of a damaged database, each page at most once. */
export class Trees {
  readonly #reached = new Set<number>();

  constructor(private readonly pages: Pages) {}

  #enter(number: number, depth: number, isTable: boolean) {
    if (depth > MAX_DEPTH || this.#reached.has(number)) return undefined;
    const page = this.pages.treePage(number);
    return page?.isTable === isTable ? page : undefined;
  }

  /** A page counts only if its rows have this shape and the IDs that its place calls for. */
  readTable(root: number, fits: Shape, onRow: (values: Value[], rowid: bigint) => void): Gaps {
    const gaps = new Gaps();
    const visit = (number: number, depth: number, { after, last }: RowRange) => {
      const page = this.#enter(number, depth, true);
      const isValid = page?.cells.every(({ child, rowid, values }, index) => {
        const previous = page.cells[index - 1]?.rowid ?? after;
        const isInOrder = rowid > previous && rowid <= last;
        const isBranch = child !== undefined;
        return isInOrder && (isBranch || fits(values));
      });
      // Only a root may be empty.
      const isWronglyEmpty = depth > 0 && page?.cells.length === 0;
      if (!page || !isValid || isWronglyEmpty) {
        gaps.ranges.push({ after, last });
        return;
      }
      this.#reached.add(number);
      for (const { child, rowid, values } of page.cells) {
        if (child === undefined) onRow(values, rowid);
        else visit(child, depth + 1, { after, last: rowid });
        after = rowid;
      }
      if (page.lastChild !== undefined) visit(page.lastChild, depth + 1, { after, last });
    };
    visit(root, 0, ALL_ROWS);
    return gaps;
  }

  /** Gives each entry's columns and row ID. False if some of the index is damaged. */
  readIndex(
    root: number,
    columns: number,
    onEntry: (values: Value[], rowid: bigint) => void,
    depth = 0,
  ): boolean {
    const page = this.#enter(root, depth, false);
    const fits = ({ values }: Cell) => values.length === columns + 1 && typeof values[columns] === "bigint";
    if (!page?.cells.every(fits)) return false;
    this.#reached.add(root);
    for (const { values } of page.cells) onEntry(values.slice(0, columns), values[columns] as bigint);
    // Every child is read, even after a damaged one.
    const areWhole = childrenOf(page).map((child) => this.readIndex(child, columns, onEntry, depth + 1));
    return areWhole.every(Boolean);
  }

  /** The rows of this shape in pages that no walk has reached, since the branch above them is damaged. */
  *looseRows(fits: Shape): Generator<Cell> {
    const free = this.pages.freePages();
    for (let number = 2; number <= this.pages.count; number++) {
      const page = free.has(number) ? undefined : this.#enter(number, 0, true);
      if (page?.cells.every(({ values }) => fits(values))) yield* page.cells;
    }
  }
}
