import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import type Sqlite from "better-sqlite3";
import { ExofsError, messageOf } from "../../../util/errors.js";
import { shellWord } from "../../../util/text.js";

/** A fault of the installation, which says nothing about any store. */
export class AddonError extends ExofsError {}

export interface SqlitePackage {
  Database: typeof Sqlite;
  /** The addon itself. The package takes that or a path, though its types know only the path. */
  nativeBinding: string;
}

function addonError(folder: string, isBuilt: boolean, cause: unknown): AddonError {
  const isForOtherNode = /NODE_MODULE_VERSION|did not self-register/.test(messageOf(cause));
  const loadFault = isForOtherNode
    ? `was built for another Node than ${process.version}`
    : "cannot be loaded";
  // Unlike npm rebuild, this works whichever package manager has installed it, and with install scripts off.
  const hint = `Rebuild it: npm run install --prefix ${shellWord(folder)}`;
  const fault = isBuilt ? loadFault : "is not built";
  return new AddonError(`store folders need the SQLite addon, which ${fault}`, { hint, cause });
}

function load(): SqlitePackage {
  const require = createRequire(import.meta.url);
  const main = require.resolve("better-sqlite3");
  const folder = dirname(dirname(main));
  // The package's own search for its addon takes longer than loading it.
  const usual = join(folder, "build/Release/better_sqlite3.node");
  const isInUsualPlace = existsSync(usual);
  const search = () =>
    createRequire(main)("bindings")({ bindings: "better_sqlite3.node", module_root: folder });
  // Only a file: URI opens a database without locks, and the addon looks at this once, as it loads.
  const enablesUris = process.env.SQLITE_USE_URI === undefined;
  if (enablesUris) process.env.SQLITE_USE_URI = "1";
  try {
    return { Database: require("better-sqlite3"), nativeBinding: isInUsualPlace ? require(usual) : search() };
  } catch (error) {
    throw addonError(folder, isInUsualPlace, error);
  } finally {
    if (enablesUris) delete process.env.SQLITE_USE_URI;
  }
}

let loaded: SqlitePackage | undefined;

export function sqlitePackage(): SqlitePackage {
  loaded ??= load();
  return loaded;
}
