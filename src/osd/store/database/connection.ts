import { accessSync, constants, existsSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import type Sqlite from "better-sqlite3";
import { errnoOf, messageOf } from "../../../util/errors.js";
import { damagedDatabase, OsdError } from "../../errors.js";
import { ChangesLost, isDiskFull, isMediumFault } from "../file-errors.js";
import type { StoreFolder } from "../folder.js";
import { inUse, processesHolding } from "./holders.js";
import { keptAlive } from "./keep-alive.js";
import { faultIn } from "./verify.js";

export interface Connection {
  sqlite: Sqlite.Database;
  /** False once another process has changed the database: what was last read may then be torn. */
  isCurrent(): boolean;
  close(): void;
}

let isLoaded = false;

export function openSqlite(path: string, options: Sqlite.Options = {}): Sqlite.Database {
  const require = createRequire(import.meta.url);
  const Database: typeof Sqlite = require("better-sqlite3");
  // Left to itself, the package searches for its addon, which takes longer than loading it.
  const usual = join(require.resolve("better-sqlite3"), "../../build/Release/better_sqlite3.node");
  const nativeBinding = existsSync(usual) ? usual : undefined;
  // Only a file: URI opens a database without locks, and the addon looks at this once, as it loads.
  const enablesUris = !isLoaded && process.env.SQLITE_USE_URI === undefined;
  if (enablesUris) process.env.SQLITE_USE_URI = "1";
  isLoaded = true;
  try {
    return keptAlive(new Database(path, { timeout: 0, nativeBinding, ...options })).defaultSafeIntegers();
  } finally {
    if (enablesUris) delete process.env.SQLITE_USE_URI;
  }
}

/** To a database that nothing else changes. */
export const connectionTo = (sqlite: Sqlite.Database, cleanUp = () => {}): Connection => ({
  sqlite,
  isCurrent: () => true,
  close() {
    sqlite.close();
    cleanUp();
  },
});

/** An empty database that spills to a temporary file. */
export const scratchConnection = (): Connection => connectionTo(openSqlite(""));

/** The lock is held until `close`, which keeps out our other commands. */
export function connectForWriting(path: string): Connection {
  accessSync(path, constants.W_OK);
  const sqlite = openSqlite(path, { fileMustExist: true });
  try {
    sqlite.exec("PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = EXTRA; BEGIN EXCLUSIVE; COMMIT");
    // A change that is taken back leaves the journal in place, by which readers know to look for the lock.
    sqlite.exec("BEGIN; PRAGMA user_version = 0; ROLLBACK");
  } catch (error) {
    sqlite.close();
    throw error;
  }
  return connectionTo(sqlite);
}

const hintFor = (error: unknown) =>
  isDiskFull(error) ? "Make room on the store's disk, and run the same command again." : undefined;

/** Any failure of SQLite or of the file system, as an `OsdError`. */
export function storeError(folder: StoreFolder, error: unknown): OsdError {
  if (error instanceof OsdError) return error;
  const { address } = folder;
  // Whatever caused it, this is the failure of the whole device, and no damage to one object.
  if (error instanceof ChangesLost)
    return new OsdError("io", address, error.message, { cause: error.cause, hint: hintFor(error.cause) });
  const code = errnoOf(error) ?? "";
  if (code.startsWith("SQLITE_BUSY")) return inUse(address, processesHolding(folder.databasePath));
  const fault = isMediumFault(error) ? undefined : faultIn(error);
  if (fault) return damagedDatabase(address, fault);
  const isReadOnly = code === "EROFS" || code.startsWith("SQLITE_READONLY");
  const kind = isReadOnly ? "read-only" : isMediumFault(error) ? "medium" : "io";
  return new OsdError(kind, address, messageOf(error), { cause: error, hint: hintFor(error) });
}
