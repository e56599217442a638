import { withOpenFile } from "../../../host/files.js";
import { count } from "../../../util/text.js";
import type { StoreSchema } from "../../osd.js";
import { connectToCopy, hasLiveJournal } from "../database/reader.js";
import type { Tables } from "../database/tables.js";
import { faultIn } from "../database/verify.js";
import { exists } from "../file-errors.js";
import type { FileLayout } from "../file-layout.js";
import { fromStoredId, NO_COLLECTION_TYPE } from "../schema.js";
import { type Cell, Pages } from "./pages.js";
import type { Value } from "./records.js";
import { findRoots, isAttribute, isMembership, isObject, NO_ROOT, type Roots, schemaWith } from "./roots.js";
import { type Gaps, Trees } from "./trees.js";

export interface Salvage {
  /** Of the damaged database, where it still shows. */
  schema: StoreSchema | undefined;
  /** How much could be read, in words. */
  outcome: string;
  /** A folder under dfiles/ whose objects may be missing. */
  unlisted: string | undefined;
}

/** Between them, the two indexes have every column of every attribute. True if none is lost. */
function fillGaps(trees: Trees, roots: Roots, gaps: Gaps, add: (row: Value[]) => void): boolean {
  const keys = new Map<bigint, Value[]>();
  const hasReadKeys = trees.readIndex(roots.sqlite_autoindex_attr_1.page, 4, (key, rowid) => {
    if (gaps.has(rowid) && isAttribute([...key, null])) keys.set(rowid, key);
  });
  const knowsAllKeys = hasReadKeys && roots.sqlite_autoindex_attr_1.isCertain;
  trees.readIndex(roots.val_ind.page, 1, (value, rowid) => {
    const key = keys.get(rowid);
    if (key) add([...key, ...value]);
    keys.delete(rowid);
  });
  if (knowsAllKeys && keys.size === 0) return true;
  // A freed page may hold another attribute under a row ID that has been given out again.
  const isLostRow = ({ rowid, values }: Cell) => {
    if (!knowsAllKeys) return gaps.has(rowid);
    return keys.get(rowid)?.every((part, index) => part === values[index]);
  };
  const loose = [...trees.looseRows(isAttribute)].filter(isLostRow);
  // Newest first, since the first row that is added wins. A value that is set again gets a higher row ID.
  for (const { rowid, values } of loose.sort((a, b) => Number(b.rowid - a.rowid))) {
    add(values);
    keys.delete(rowid);
  }
  return knowsAllKeys && keys.size === 0;
}

function copyRows(pages: Pages, tables: Tables) {
  const trees = new Trees(pages);
  let { roots, schema } = findRoots(pages);
  const insert = (table: string, row: Value[]) =>
    tables.change(`INSERT OR IGNORE INTO ${table} VALUES (${row.map(() => "?")})`, ...row);
  const objectGaps = trees.readTable(roots.obj.page, isObject, (row) => {
    schema ??= schemaWith(row);
    // A row of the upstream schema lacks the fourth column.
    insert("obj", [...row, BigInt(NO_COLLECTION_TYPE)].slice(0, 4));
  });
  trees.readTable(roots.coll.page, isMembership, (row) => insert("coll", row));
  let attributes = 0;
  const addAttribute = (row: Value[]) => {
    insert("attr", row);
    attributes++;
  };
  // Where only the index is certain, it alone says which rows there are.
  const root = !roots.attr.isCertain && roots.sqlite_autoindex_attr_1.isCertain ? NO_ROOT : roots.attr;
  const gaps = trees.readTable(root.page, isAttribute, addAttribute);
  const hasAllAttributes = gaps.isEmpty ? root.isCertain : fillGaps(trees, roots, gaps, addAttribute);
  const hasAllObjects = objectGaps.isEmpty && roots.obj.isCertain;
  return { schema, hasAllObjects, hasAllAttributes, attributes };
}

/** Runs `use` on the file, or on a copy in which SQLite has dealt with the journal as far as it can. */
function withSettledFile<T>(path: string, use: (fd: number) => T): T {
  if (!hasLiveJournal(path) && !exists(`${path}-wal`)) return withOpenFile(path, "r", use);
  let copy: ReturnType<typeof connectToCopy> | undefined;
  try {
    try {
      copy = connectToCopy(path);
      copy.sqlite.exec("PRAGMA wal_checkpoint");
    } catch (error) {
      if (!faultIn(error)) throw error;
    }
    return withOpenFile(copy?.sqlite.name ?? path, "r", use);
  } finally {
    copy?.close();
  }
}

/** Gives a row to every data file and every partition that shows. Returns a folder that cannot be listed. */
function addObjects(layout: FileLayout, tables: Tables): string | undefined {
  let unlisted: string | undefined;
  const owners = tables.query<[bigint]>("SELECT DISTINCT pid FROM attr");
  const pids = new Set(owners.map(([pid]) => fromStoredId(pid)));
  for (const ids of layout.files()) {
    if (typeof ids === "string") unlisted ??= ids;
    else {
      tables.insertRow(ids.pid, ids.oid);
      pids.add(ids.pid);
    }
  }
  for (const pid of pids) tables.insertRow(pid, 0n);
  return unlisted;
}

function describeOutcome(found: { hasAllAttributes: boolean; attributes: number } | undefined): string {
  if (found?.hasAllAttributes) return "every attribute can still be read";
  if (!found?.attributes) return "its attributes are lost";
  return `${count(found.attributes, "attribute")} can still be read, and any others are lost`;
}

/** Fills `tables` with the rows that can be read of a store's database, and takes the rest from its data files. */
export function salvage(layout: FileLayout, tables: Tables): Salvage {
  const path = layout.folder.databasePath;
  tables.reset("2012");
  // The root's default attributes are put back at the end, and only where none was salvaged.
  const defaults = tables.attributes(0n, 0n);
  tables.deleteRows(0n, 0n, ["attr"]);
  const found = exists(path) ? withSettledFile(path, (fd) => copyRows(new Pages(fd), tables)) : undefined;
  const unlisted = found?.hasAllObjects ? undefined : addObjects(layout, tables);
  const missing = defaults.filter((id) => !tables.lookUp(0n, 0n, [id]).attributes[0]);
  tables.setAttributes(0n, 0n, missing);
  tables.commit();
  return { schema: found?.schema, outcome: describeOutcome(found), unlisted };
}
