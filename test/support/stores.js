import { spawn } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { withOpenFile, writeFully } from "../../src/host/files.js";
import { openSqlite } from "../../src/osd/store/database/connection.js";

export const databaseOf = (store) => join(store, "md/osd.db");

export function sql(store, query) {
  const database = openSqlite(databaseOf(store)).defaultSafeIntegers(false);
  try {
    return query.startsWith("SELECT") ? database.prepare(query).all() : database.exec(query);
  } finally {
    database.close();
  }
}

export const columnsOf = (store) => sql(store, "SELECT name FROM pragma_table_info('obj')").length;

export const overwriteDatabase = (store, position, bytes) =>
  withOpenFile(databaseOf(store), "r+", (fd) => writeFully(fd, bytes, position));

/** Another process, which runs `script` and then waits to be killed. `Database` is better-sqlite3. */
export async function otherProcess(script) {
  const sqlite = JSON.stringify(createRequire(import.meta.url).resolve("better-sqlite3"));
  const child = spawn(process.execPath, [
    "-e",
    `const Database = require(${sqlite}); ${script}; console.log("ready"); setInterval(() => {}, 1000)`,
  ]);
  onTestFinished(() => child.kill("SIGKILL"));
  await once(child.stdout, "data");
  return child;
}
