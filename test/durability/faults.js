import { createRequire } from "node:module";
import { constants } from "node:os";

const require = createRequire(import.meta.url);
const library = require("koffi").load(process.env.LD_PRELOAD);

/** See disk-model.c. */
export const disk = {
  watch: library.func("void *disk_watch(const char *path)"),
  cached: library.func("void *disk_cached()"),
  durable: library.func("void *disk_durable()"),
  digest: library.func("uint64_t disk_digest(void *image)"),
  restore: library.func("void disk_restore(void *image)"),
  forget: library.func("void disk_forget()"),
};

const calls = {
  arm: library.func("void calls_arm(long at, int errno, int lasting)"),
  disarm: library.func("long calls_disarm()"),
  firstFailure: library.func("const char *calls_first_failure()"),
};

const systemCalls = (errno) => ({
  name: `system call, ${errno}`,
  arm: (at, isLasting) => calls.arm(at, constants.errno[errno], Number(isLasting)),
  disarm: () => ({ count: Number(calls.disarm()), failed: calls.firstFailure() }),
});

const Database = require("better-sqlite3");
const { exec } = Database.prototype;
const Statement = Object.getPrototypeOf(new Database(":memory:").prepare("SELECT 1"));
let beforeStatement;

Database.prototype.exec = function (sql) {
  beforeStatement?.(this, sql, false);
  return exec.call(this, sql);
};
for (const method of ["run", "get", "all"]) {
  const original = Statement[method];
  Statement[method] = function (...parameters) {
    beforeStatement?.(this.database, this.source, this.reader);
    return original.apply(this, parameters);
  };
}

/** SQLite takes back either the statement alone, or with `rollsBack` the whole transaction. */
function statements(errno, rollsBack) {
  let count = 0;
  let failed = "";
  return {
    name: `SQL statement, ${errno}${rollsBack ? ", rollback" : ""}`,
    arm(at, isLasting) {
      count = 0;
      failed = "";
      beforeStatement = (database, sql, isQuery) => {
        const isDue = (!rollsBack || database.inTransaction) && count++ === at;
        if (!isDue && !(failed && isLasting)) return;
        failed ||= sql.replace(/\s+/g, " ").slice(0, 60);
        if (rollsBack && database.inTransaction) exec.call(database, "ROLLBACK");
        if (errno === "ENOSPC") throw new Database.SqliteError("database or disk is full", "SQLITE_FULL");
        throw new Database.SqliteError(
          "disk I/O error",
          isQuery ? "SQLITE_IOERR_READ" : "SQLITE_IOERR_WRITE",
        );
      };
    },
    disarm() {
      beforeStatement = undefined;
      return { count, failed };
    },
  };
}

/** `arm(at, isLasting)` fails step number `at`. `disarm` says how many steps there were, and which has failed. */
export const FAULTS = ["ENOSPC", "EIO"].flatMap((errno) => [
  systemCalls(errno),
  statements(errno, false),
  statements(errno, true),
]);
