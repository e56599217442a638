import type Sqlite from "better-sqlite3";

const kept: object[] = [];

/** The headers of Node 20 are final, and do not have the fault. */
const MAY_ABORT = Number.parseInt(process.versions.node, 10) > 20;

/**
 * Compiled against Node 24.19 or later, better-sqlite3 12 aborts the process when the garbage collector frees one of
 * its objects, so none is let go. Closing still frees all that SQLite holds. `pragma`, `transaction`, `iterate` and
 * `backup` make objects that this does not see. Version 13 is free of the fault, and needs Node 22.
 */
export function keptAlive(sqlite: Sqlite.Database): Sqlite.Database {
  if (!MAY_ABORT) return sqlite;
  const prepare = sqlite.prepare.bind(sqlite);
  kept.push(sqlite);
  return Object.assign(sqlite, {
    prepare(sql: string) {
      const statement = prepare(sql);
      kept.push(statement);
      return statement;
    },
  });
}
