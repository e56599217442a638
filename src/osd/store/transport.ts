import { accessSync, constants, existsSync, readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { realPath } from "../../util/files.js";
import { shellWord } from "../../util/text.js";
import { OsdError } from "../errors.js";
import type { OpenOptions, Transport } from "../osd.js";
import {
  type Connection,
  connectForReading,
  connectForWriting,
  requireStoreSchema,
  storeError,
} from "./connection.js";
import { classifyFolder, databasePath, type FolderKind } from "./folder.js";
import { type Database, Store } from "./store.js";

function refusal(address: string, kind: Exclude<FolderKind, "store">, blank: boolean): OsdError {
  const devices = "A device is a store folder, /dev/osdN or an iscsi:// address.";
  const create = `mkfs.exofs --pid=0x10000 --format ${shellWord(address)} makes a new store.`;
  const [message, hint] = {
    absent: ["no such store", create],
    empty: ["the folder is empty, not a store", create],
    remains: [
      "the store has no md/osd.db",
      "Without it the inodes are gone; the data is in the files under dfiles/.",
    ],
    "other-folder": [
      `the folder is not a store${blank ? " and not empty, so it is not wiped" : ": it has no md/osd.db"}`,
      blank ? "Name a new or empty folder." : devices,
    ],
    file: ["a plain file is not an object storage device", devices],
    disk: ["a disk or other device node is not an object storage device", devices],
  }[kind];
  return new OsdError("no-device", address, message as string, { hint });
}

/** Refuses now what would otherwise fail after another device has been formatted. */
function requireCreatable(address: string, root: string): void {
  // /dev/shm is an ordinary file system; anywhere else under /dev the name is a mistyped device.
  if (/^\/dev\/(?!shm\/)/.test(root)) {
    throw new OsdError("no-device", address, "no such device, and a store is never created under /dev");
  }
  let existing = root;
  while (!existsSync(existing)) existing = dirname(existing);
  accessSync(existing, constants.W_OK);
}

function connect(address: string, root: string, { write, blank }: OpenOptions): Database {
  const path = databasePath(root);
  let connection: Connection | undefined;
  try {
    // SQLite would make an empty file a database as soon as it is locked.
    if (statSync(path).size === 0) throw new OsdError("medium", address, "md/osd.db is empty");
    connection = write ? connectForWriting(address, path) : connectForReading(path);
    requireStoreSchema(address, connection.sqlite);
    if (blank && connection.sqlite.pragma("quick_check(1)", { simple: true }) !== "ok") {
      throw new OsdError("medium", address, "md/osd.db is damaged");
    }
    return connection;
  } catch (error) {
    connection?.close();
    const failure = storeError(address, path, error);
    if (blank && failure.kind === "medium") return failure;
    throw failure;
  }
}

function openDatabase(address: string, root: string, options: OpenOptions): Database {
  const kind = classifyFolder(root);
  if (kind === "store") return connect(address, root, options);
  if (options.blank && kind === "remains")
    return new OsdError("medium", address, "the store has no md/osd.db");
  if (!options.blank || (kind !== "absent" && kind !== "empty"))
    throw refusal(address, kind, options.blank ?? false);
  requireCreatable(address, root);
  return "blank";
}

function isStore(path: string): boolean {
  try {
    return classifyFolder(path) === "store";
  } catch {
    // A folder of stores may hold anything else too, such as a lost+found that is closed to us.
    return false;
  }
}

export const storeTransport: Transport = {
  canonical: realPath,
  async discover(where) {
    if (isStore(where)) return [where];
    if (!statSync(where, { throwIfNoEntry: false })?.isDirectory())
      throw new OsdError("no-device", where, "no such folder");
    const names = readdirSync(where).sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
    return names.map((name) => join(where, name)).filter(isStore);
  },
  async open(address, options) {
    const root = realPath(address);
    try {
      return new Store(address, root, options.write ?? false, openDatabase(address, root, options));
    } catch (error) {
      throw storeError(address, databasePath(root), error);
    }
  },
};
