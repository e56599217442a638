import {
  chmodSync,
  constants,
  copyFileSync,
  linkSync,
  lstatSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs";
import { dirname } from "node:path";
import type Sqlite from "better-sqlite3";
import { syncPath } from "../../../host/files.js";
import { exists } from "../file-errors.js";
import type { StoreFolder } from "../folder.js";

const COMPANIONS = ["-journal", "-wal", "-shm"];

/** Gives the database a second name, osd.db.damaged or the next that is free. It keeps its first name too. */
function keepAside(folder: StoreFolder, path: string): string {
  const own = statSync(path, { bigint: true, throwIfNoEntry: false });
  for (let number = 1; ; number++) {
    const aside = `${path}.damaged${number > 1 ? `.${number}` : ""}`;
    const other = lstatSync(aside, { bigint: true, throwIfNoEntry: false });
    const isTakenByAnotherFile = other && other.ino !== own?.ino;
    if (isTakenByAnotherFile) continue;
    // An interrupted run has made this link already, or there is no database to keep.
    if (other || !own) return aside;
    try {
      linkSync(path, aside);
    } catch {
      copyFileSync(path, aside, constants.COPYFILE_EXCL);
      folder.adopt(aside);
      syncPath(aside);
    }
    return aside;
  }
}

/** Makes what `source` holds the store's database, in one step: an interruption leaves either the old one or this. */
export function installDatabase(
  folder: StoreFolder,
  source: Sqlite.Database,
  { keepOld }: { keepOld: boolean },
): void {
  const path = folder.databasePath;
  const fresh = `${path}.new`;
  const clear = () => {
    for (const suffix of ["-journal", ""]) rmSync(fresh + suffix, { force: true });
  };
  folder.makeFolder(dirname(path));
  try {
    clear();
    source.prepare("VACUUM INTO ?").run(fresh);
    folder.adopt(fresh);
    const mode = statSync(path, { throwIfNoEntry: false })?.mode;
    if (mode !== undefined && mode !== statSync(fresh).mode) chmodSync(fresh, mode | 0o600);
    syncPath(fresh);
    const aside = keepOld && keepAside(folder, path);
    // An old journal would be played into the new database.
    for (const suffix of COMPANIONS.filter((one) => exists(path + one))) {
      if (aside) renameSync(path + suffix, aside + suffix);
      else rmSync(path + suffix);
    }
    syncPath(dirname(path));
    renameSync(fresh, path);
  } finally {
    clear();
  }
  for (const parent of [dirname(path), folder.root]) syncPath(parent);
}
