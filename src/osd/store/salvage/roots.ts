import { STORE_SCHEMAS, type StoreSchema } from "../../osd.js";
import { OBJECT_COLUMNS } from "../schema.js";
import { childrenOf, type Pages } from "./pages.js";
import type { Value } from "./records.js";
import { type Shape, Trees } from "./trees.js";

const areIntegers = (values: Value[]) => values.every((value) => typeof value === "bigint");
const integers =
  (count: number): Shape =>
  (row) =>
    row.length === count && areIntegers(row);
/** The third column is a type for an object, and an object's ID for a collection. */
const hasType = ([, , third]: Value[]) => typeof third === "bigint" && third >= 0n && third <= 0xffn;

export const schemaWith = (row: Value[]): StoreSchema | undefined =>
  STORE_SCHEMAS.find((schema) => OBJECT_COLUMNS[schema].length === row.length);
export const isObject: Shape = (row) => !!schemaWith(row) && areIntegers(row);
export const isAttribute: Shape = (row) => row.length === 5 && areIntegers(row.slice(0, 4));
export const isMembership: Shape = integers(4);

interface TreeKind {
  /** The table that it is, or is an index of. */
  table: string;
  /** Only of an index, whose entries have a row ID after these. */
  columns?: number;
  fits: Shape;
}

const TREES = {
  obj: { table: "obj", fits: (row) => isObject(row) && hasType(row) },
  sqlite_autoindex_obj_1: { table: "obj", columns: 2, fits: integers(3) },
  attr: { table: "attr", fits: isAttribute },
  sqlite_autoindex_attr_1: { table: "attr", columns: 4, fits: integers(5) },
  val_ind: { table: "attr", columns: 1, fits: (entry) => entry.length === 2 && !areIntegers(entry) },
  coll: { table: "coll", fits: (row) => isMembership(row) && !hasType(row) },
  sqlite_autoindex_coll_1: { table: "coll", columns: 3, fits: integers(4) },
} satisfies Record<string, TreeKind>;

type TreeName = keyof typeof TREES;
const TREE_NAMES = Object.keys(TREES) as TreeName[];
const kindOf = (name: TreeName): TreeKind => TREES[name];

/** A database that is new or compacted starts with its roots, in an order that depends on its history. */
const LAST_USUAL_ROOT = 9;

export interface Root {
  page: number;
  /** If not, it may be a mere branch whose parent is damaged, or a page that was freed. */
  isCertain: boolean;
}

export const NO_ROOT: Root = { page: 0, isCertain: false };
export type Roots = Record<TreeName, Root>;

interface Candidate {
  name: TreeName;
  page: number;
  /** A digest of the row IDs below the page. Undefined if some are in damaged pages. */
  rowDigest: string | undefined;
}

/** Reads sqlite_master, which starts on page 1. Its columns are type, name, table, root page and SQL. */
function readCatalogue(pages: Pages): { named: Partial<Roots>; schema: StoreSchema | undefined } {
  const named: Partial<Roots> = {};
  let schema: StoreSchema | undefined;
  new Trees(pages).readTable(
    1,
    (row) => row.length === 5,
    ([, nameBytes, , root, sql]) => {
      const name = TREE_NAMES.find((known) => known === String(nameBytes));
      if (!name || typeof root !== "bigint" || root <= 0n) return;
      named[name] = { page: Number(root), isCertain: true };
      if (name === "obj") schema = String(sql).includes("coll_type") ? "2012" : "upstream";
    },
  );
  return { named, schema };
}

/** The pages of trees that no branch leads to, in ascending order. */
function parentlessPages(pages: Pages): number[] {
  const free = pages.freePages();
  const found: number[] = [];
  const children = new Set<number>();
  for (let number = 2; number <= pages.count; number++) {
    const page = free.has(number) ? undefined : pages.treePage(number);
    if (!page?.cells.length) continue;
    found.push(number);
    for (const child of childrenOf(page)) children.add(child);
  }
  return found.filter((number) => !children.has(number));
}

/** Undefined unless what can be read below the page is of that tree's kind. */
function asCandidate(pages: Pages, name: TreeName, page: number): Candidate | undefined {
  const { columns, fits } = kindOf(name);
  const trees = new Trees(pages);
  let count = 0;
  let sum = 0n;
  const note = (values: Value[], rowid: bigint) => {
    if (!fits(columns ? [...values, rowid] : values)) return;
    count++;
    sum += rowid * rowid;
  };
  const isWhole = columns ? trees.readIndex(page, columns, note) : trees.readTable(page, fits, note).isEmpty;
  return count > 0 ? { name, page, rowDigest: isWhole ? `${count} ${sum}` : undefined } : undefined;
}

/** A table and its indexes hold the same row IDs, so two trees that agree vouch for each other. */
function chooseRoot(name: TreeName, candidates: readonly Candidate[]): Root {
  const own = candidates.filter((candidate) => candidate.name === name);
  const related = candidates.filter(
    (candidate) => candidate.name !== name && kindOf(candidate.name).table === kindOf(name).table,
  );
  const relatedDigests = new Set(related.map(({ rowDigest }) => rowDigest));
  const isVouchedFor = ({ rowDigest }: Candidate) => rowDigest !== undefined && relatedDigests.has(rowDigest);
  const usual = own.find(({ page }) => page <= LAST_USUAL_ROOT);
  const confirmed = (usual ? [usual] : own).find(isVouchedFor);
  if (confirmed) return { page: confirmed.page, isCertain: true };
  return usual ? { page: usual.page, isCertain: false } : NO_ROOT;
}

/** Where each table and index starts: as the database's catalogue says or, failing that, by what the pages hold. */
export function findRoots(pages: Pages): { roots: Roots; schema: StoreSchema | undefined } {
  const { named, schema } = readCatalogue(pages);
  const tops = TREE_NAMES.every((name) => named[name]) ? [] : parentlessPages(pages);
  const candidates = tops
    .flatMap((page) => TREE_NAMES.map((name) => asCandidate(pages, name, page)))
    .filter((candidate) => candidate !== undefined);
  const entries = TREE_NAMES.map((name) => [name, named[name] ?? chooseRoot(name, candidates)]);
  return { roots: Object.fromEntries(entries), schema };
}
