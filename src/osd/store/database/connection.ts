import { accessSync, constants } from "node:fs";
import { dirname } from "node:path";
import type Sqlite from "better-sqlite3";
import { sqlitePackage } from "./addon.js";
import { keptAlive } from "./keep-alive.js";

export interface Connection {
  sqlite: Sqlite.Database;
  /** False once another process has changed the database: what was last read may then be torn. */
  isCurrent(): boolean;
  close(): void;
}

export function openSqlite(path: string, options: Sqlite.Options = {}): Sqlite.Database {
  const { Database, nativeBinding } = sqlitePackage();
  return keptAlive(new Database(path, { timeout: 0, nativeBinding, ...options })).defaultSafeIntegers();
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
  // SQLite would not say that permissions are at fault. Its journal goes into the folder.
  for (const part of [path, dirname(path)]) accessSync(part, constants.R_OK | constants.W_OK);
  const sqlite = openSqlite(path, { fileMustExist: true });
  try {
    sqlite.exec("PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = EXTRA; BEGIN EXCLUSIVE; COMMIT");
    // A change that is rolled back leaves the journal file in place, which tells readers to look for the lock.
    sqlite.exec("BEGIN; PRAGMA user_version = 0; ROLLBACK");
  } catch (error) {
    sqlite.close();
    throw error;
  }
  return connectionTo(sqlite);
}
