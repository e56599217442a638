import {
  chmodSync,
  closeSync,
  copyFileSync,
  fstatSync,
  mkdtempSync,
  openSync,
  readSync,
  rmSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { withOpenFile } from "../../../host/files.js";
import { errnoOf } from "../../../util/errors.js";
import { exists } from "../file-errors.js";
import { type Connection, connectionTo, openSqlite } from "./connection.js";
import { isLockedExclusively } from "./holders.js";

// A reader takes no lock, because a target does not retry a commit that a lock has blocked. Instead the reader
// watches the header, which a commit writes before any other page, and reads again if that has changed.

/** The counters run from SQLite's change counter to the user version, in which our own commits are counted. */
const HEADER = { writeVersion: 18, counters: 24, countersLength: 40 };
/** The header's write version where the database has a write-ahead log. */
const WAL_VERSION = 2;
/** A target's commit is over well within this. */
const COMMIT_TIME_MS = 250;

const field = Buffer.alloc(4);

function fieldAt(fd: number, position: number, length: number): number {
  return readSync(fd, field, 0, length, position) === length ? field.readUIntBE(0, length) : 0;
}

const counters = Buffer.alloc(HEADER.countersLength);

/** Differs after every write. The time covers the pages that a large transaction writes before it commits. */
function versionOf(fd: number): string {
  const length = readSync(fd, counters, 0, counters.length, HEADER.counters);
  return counters.toString("latin1", 0, length) + fstatSync(fd).mtimeMs;
}

/** Whether `condition` holds for longer than a commit takes. */
function outlastsCommit(condition: () => boolean): boolean {
  const end = performance.now() + COMMIT_TIME_MS;
  while (condition()) {
    if (performance.now() > end) return true;
    // Sleeps for 0.2 ms, synchronously.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 0.2);
  }
  return false;
}

/** Whether the database may be half written. */
export function hasLiveJournal(path: string): boolean {
  try {
    return exists(`${path}-journal`) && withOpenFile(`${path}-journal`, "r", (fd) => fieldAt(fd, 0, 4) !== 0);
  } catch (error) {
    if (errnoOf(error) === "ENOENT" || errnoOf(error) === "EISDIR") return false;
    throw error;
  }
}

/** Whether one of our commands is writing the store. It keeps its lock throughout, unlike a target. */
export const isBeingWritten = (path: string): boolean =>
  outlastsCommit(() => exists(`${path}-journal`) && isLockedExclusively(path));

/** SQLite would write to roll back a killed writer's journal, or to read a write-ahead log: let it, on a copy. */
export function connectToCopy(path: string): Connection {
  const folder = mkdtempSync(join(tmpdir(), "exofs-store-"));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  try {
    for (const suffix of ["", "-journal", "-wal"]) {
      const copy = join(folder, `osd.db${suffix}`);
      try {
        copyFileSync(path + suffix, copy);
        chmodSync(copy, 0o600);
      } catch (error) {
        if (suffix === "" || errnoOf(error) !== "ENOENT") throw error;
      }
    }
    return connectionTo(openSqlite(join(folder, "osd.db")), remove);
  } catch (error) {
    remove();
    throw error;
  }
}

/** Undefined where the program has loaded SQLite before us, and without URIs. */
function connectInPlace(path: string): Connection | undefined {
  const uri = `file:${path.replace(/[%?#]/g, encodeURIComponent)}?immutable=1`;
  try {
    return connectionTo(openSqlite(uri, { readonly: true }));
  } catch (error) {
    if (errnoOf(error) === "SQLITE_CANTOPEN") return undefined;
    throw error;
  }
}

export function connectForReading(path: string): Connection {
  const fd = openSync(path, "r");
  try {
    let seen = "";
    const isStuck = outlastsCommit(() => {
      seen = versionOf(fd);
      return hasLiveJournal(path);
    });
    const needsCopy = isStuck || fieldAt(fd, HEADER.writeVersion, 1) === WAL_VERSION;
    const inPlace = needsCopy ? undefined : connectInPlace(path);
    const { sqlite, close } = inPlace ?? connectToCopy(path);
    const wasSteady = versionOf(fd) === seen && (!isStuck || hasLiveJournal(path));
    // A writer that seemed stuck may still be running where we cannot see it, and continue later.
    const followsChanges = inPlace !== undefined || isStuck;
    return {
      sqlite,
      isCurrent: () => wasSteady && (!followsChanges || versionOf(fd) === seen),
      close() {
        close();
        closeSync(fd);
      },
    };
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}
