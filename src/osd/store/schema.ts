import type { Attribute, StoreSchema } from "../osd.js";

export const ObjectType = { root: 1, partition: 2, collection: 64, user: 128 } as const;
export const NO_COLLECTION_TYPE = 255;

/** What osc-osd answers, even where another system ID is stored. */
export const DEFAULT_SYSTEM_ID: Buffer = Buffer.from("f181000e4f534320202020204f5344454d550000", "hex");

export const DEFAULT_SCHEMA: StoreSchema = "2012";

/** All that the two schemas differ in. */
export const OBJECT_COLUMNS = {
  upstream: ["pid", "oid", "type"],
  2012: ["pid", "oid", "type", "coll_type"],
} satisfies Record<StoreSchema, string[]>;

const integers = (...names: string[]) => names.map((name) => `${name} INTEGER NOT NULL`);

/** The target refuses a database with any table but these. */
const tablesOf = (schema: StoreSchema) => ({
  obj: [...integers(...OBJECT_COLUMNS[schema]), "PRIMARY KEY (pid, oid)"],
  attr: [...integers("pid", "oid", "page", "number"), "value BLOB", "PRIMARY KEY (pid, oid, page, number)"],
  coll: [
    ...integers("pid", "cid", "oid", "number"),
    "PRIMARY KEY (pid, cid, oid)",
    "UNIQUE (pid, oid, number) ON CONFLICT REPLACE",
  ],
});

export const TABLE_NAMES = Object.keys(tablesOf(DEFAULT_SCHEMA));

export const schemaStatements = (schema: StoreSchema): string =>
  [
    ...Object.entries(tablesOf(schema)).map(
      ([name, parts]) => `CREATE TABLE ${name} (\n\t${parts.join(",\n\t")}\n)`,
    ),
    "CREATE INDEX val_ind ON attr (value)",
  ].join(";\n");

const ROOT_PAGES = 0x90000000;
const PARTITION_PAGES = 0x30000000;

const pageName = (name: string, width = 0) => Buffer.from(`${`INCITS  T10 ${name}`.padEnd(width)}\0`);

/** A page's name stands in its directory page and, mostly, as its own attribute 0. */
function named(directory: number, offset: number, value: Buffer, alsoOnPage = true): Attribute[] {
  const page = directory + offset;
  return [{ page: directory, number: page, value }, ...(alsoOnPage ? [{ page, number: 0, value }] : [])];
}

/** The attributes of (0, 0) on a freshly formatted device. */
export const ROOT_ATTRIBUTES: Attribute[] = [
  { page: ROOT_PAGES, number: 0, value: pageName("Root Directory", 39) },
  ...named(ROOT_PAGES, 1, pageName("Root Information", 39), false),
  ...named(ROOT_PAGES, 2, pageName("Root Quotas", 39)),
  ...named(ROOT_PAGES, 3, pageName("Root Timestamps", 39)),
  ...named(ROOT_PAGES, 5, pageName("Root Policy/Security", 39)),
  { page: PARTITION_PAGES, number: 0, value: pageName("Partition Directory") },
  ...named(PARTITION_PAGES, 1, pageName("Partition Information")),
  { page: PARTITION_PAGES + 1, number: 1, value: Buffer.alloc(8) },
];

// SQLite holds IDs as signed 64-bit numbers, and pages and attribute numbers as signed 32-bit ones.
export const toStoredId = (id: bigint): bigint => BigInt.asIntN(64, id);
export const fromStoredId = (id: bigint): bigint => BigInt.asUintN(64, id);
export const toStoredNumber = (number: number): bigint => BigInt(number | 0);
export const fromStoredNumber = (number: bigint): number => Number(BigInt.asUintN(32, number));
