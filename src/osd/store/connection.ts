import {
  accessSync,
  chmodSync,
  constants,
  copyFileSync,
  existsSync,
  mkdtempSync,
  readSync,
  rmSync,
  statSync,
} from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type Sqlite from "better-sqlite3";
import { errnoOf, messageOf } from "../../util/errors.js";
import { withOpenFile } from "../../util/files.js";
import { listed } from "../../util/text.js";
import { OsdError } from "../errors.js";
import { processesHolding } from "./holders.js";
import { TABLE_NAMES } from "./schema.js";

export interface Connection {
  sqlite: Sqlite.Database;
  close(): void;
}

function openSqlite(path: string, options: Sqlite.Options): Sqlite.Database {
  const require = createRequire(import.meta.url);
  const Database: typeof Sqlite = require("better-sqlite3");
  // Left to itself, the package searches for its addon, which takes longer than loading it.
  const usual = join(require.resolve("better-sqlite3"), "../../build/Release/better_sqlite3.node");
  const nativeBinding = existsSync(usual) ? usual : undefined;
  return new Database(path, { timeout: 0, nativeBinding, ...options }).defaultSafeIntegers();
}

function inUse(address: string, path: string, holders = processesHolding(path)): OsdError {
  return new OsdError("busy", address, `the store is in use by ${listed(holders) || "another command"}`, {
    hint: "Stop that first, or wait until it ends. A running target can be reached by its iscsi:// address.",
  });
}

/** Runs `prepare` on a new connection, which is closed if that fails. */
function prepared(sqlite: Sqlite.Database, prepare: () => unknown, cleanUp = () => {}): Connection {
  const close = () => {
    sqlite.close();
    cleanUp();
  };
  try {
    prepare();
  } catch (error) {
    close();
    throw error;
  }
  return { sqlite, close };
}

/** The lock is held until `close`, which keeps out our other commands. */
export function connectForWriting(address: string, path: string): Connection {
  if (existsSync(path)) {
    accessSync(path, constants.W_OK);
    const holders = processesHolding(path);
    if (holders.length > 0) throw inUse(address, path, holders);
  }
  const sqlite = openSqlite(path, {});
  return prepared(sqlite, () =>
    sqlite.exec("PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = EXTRA; BEGIN EXCLUSIVE; COMMIT"),
  );
}

const readSchema = (sqlite: Sqlite.Database) => sqlite.prepare("SELECT count(*) FROM sqlite_master").get();

/** SQLite would write to roll back a killed writer's journal, or to read a write-ahead log: let it, on a copy. */
function connectToCopy(path: string): Connection {
  const folder = mkdtempSync(join(tmpdir(), "exofs-store-"));
  for (const suffix of ["", "-journal", "-wal"]) {
    if (!existsSync(path + suffix)) continue;
    const copy = join(folder, `osd.db${suffix}`);
    copyFileSync(path + suffix, copy);
    chmodSync(copy, 0o600);
  }
  const sqlite = openSqlite(join(folder, "osd.db"), {});
  return prepared(
    sqlite,
    () => readSchema(sqlite),
    () => rmSync(folder, { recursive: true, force: true }),
  );
}

function usesWriteAheadLog(path: string): boolean {
  const version = Buffer.alloc(1);
  withOpenFile(path, "r", (fd) => readSync(fd, version, 0, 1, 18));
  return version[0] === 2;
}

export function connectForReading(path: string): Connection {
  if (usesWriteAheadLog(path)) return connectToCopy(path);
  const sqlite = openSqlite(path, { readonly: true, timeout: 250 });
  try {
    return prepared(sqlite, () => readSchema(sqlite));
  } catch (error) {
    const hasJournal = statSync(`${path}-journal`, { throwIfNoEntry: false })?.isFile();
    if (hasJournal && errnoOf(error) !== "SQLITE_BUSY") return connectToCopy(path);
    throw error;
  }
}

/** A view or trigger would let a store run queries of its own, endless ones too. */
export function requireStoreSchema(address: string, sqlite: Sqlite.Database): void {
  const parts = sqlite
    .prepare<[], { type: string; name: string; rootpage: bigint }>("SELECT * FROM sqlite_master")
    .all();
  const isTable = (name: string) =>
    parts.some((part) => part.name === name && part.type === "table" && part.rootpage > 0n);
  if (!TABLE_NAMES.every(isTable) || parts.some(({ type }) => type === "view" || type === "trigger")) {
    throw new OsdError("medium", address, "md/osd.db does not have the tables of an osc-osd store");
  }
}

/** Any failure of SQLite or of the file system, as an `OsdError`. */
export function storeError(address: string, path: string, error: unknown): OsdError {
  if (error instanceof OsdError) return error;
  const code = errnoOf(error) ?? "";
  if (code.startsWith("SQLITE_BUSY")) return inUse(address, path);
  if (/^SQLITE_(CORRUPT|NOTADB)/.test(code)) {
    return new OsdError("medium", address, `md/osd.db is damaged: ${messageOf(error)}`, {
      hint: "On a copy of the store, the .recover command of sqlite3 may save its rows.",
      cause: error,
    });
  }
  const kind =
    code === "EROFS" || code.startsWith("SQLITE_READONLY") ? "read-only" : code === "EIO" ? "medium" : "io";
  return new OsdError(kind, address, messageOf(error), { cause: error });
}
