import { accessSync, constants, statSync } from "node:fs";
import { dirname } from "node:path";
import { FileSystemSync } from "../../host/file-system-sync.js";
import { realPath } from "../../host/files.js";
import { pathBytes } from "../../host/path-bytes.js";
import { collect, readAhead } from "../../util/concurrency.js";
import { OsdError } from "../errors.js";
import type { OpenOptions, Transport } from "../osd.js";
import { Database } from "./database/database.js";
import { refuseIfDenied } from "./denial.js";
import { findStores, isStore } from "./discover.js";
import { exists } from "./file-errors.js";
import { FileLayout } from "./file-layout.js";
import { type FolderKind, leadsNowhere, StoreFolder } from "./folder.js";
import { Store } from "./store.js";
import { storeError } from "./store-error.js";

/** The lowest ID of a user object, by T10. */
const FIRST_OBJECT = 0x10000n;

function refusal(address: string, kind: Exclude<FolderKind, "store">, blank: boolean): OsdError {
  const devices = "A device is a store folder, /dev/osdN or an iscsi:// address.";
  const unmounted = "Is it on a disk that is not mounted?";
  const byName = "Volumes have no labels or UUIDs. Each device has an osdname: see --scan and --osdname.";
  const refuse = (message: string, hint: string) => new OsdError("no-device", address, message, { hint });
  switch (kind) {
    case "absent":
      return refuse("no such store", /^(PART)?(LABEL|UUID)=/.test(address) ? byName : devices);
    case "empty":
      return refuse("the folder is empty, not a store", unmounted);
    case "remains":
      return refuse("the store has no md/osd.db and no data files", unmounted);
    case "other-folder":
      return blank
        ? refuse("the folder is not a store and not empty, so it is not wiped", "Name a new or empty folder.")
        : refuse("the folder is not a store: it has no md/osd.db", devices);
    case "file":
      return refuse("a plain file is not an object storage device", devices);
    case "disk":
      return refuse("a disk or other device node is not an object storage device", devices);
  }
}

/** Refuses now what would otherwise fail after another device has been formatted. */
function requireCreatable({ address, realPath }: StoreFolder): void {
  const refuse = (message: string) => new OsdError("no-device", address, message);
  // /dev/shm is an ordinary file system; anywhere else under /dev the name is a mistyped device.
  if (/^\/dev\/(?!shm\/)/.test(realPath))
    throw refuse("no such device, and a store is never created under /dev");
  if (realPath.split("/").includes(".."))
    throw refuse("the folder before the .. in this path does not exist");
  let existing = realPath;
  while (!exists(pathBytes(existing))) {
    if (leadsNowhere(pathBytes(existing))) throw refuse(`${existing} is a symlink that leads nowhere`);
    existing = dirname(existing);
  }
  accessSync(pathBytes(existing), constants.W_OK);
}

function misplaced({ address }: StoreFolder, message: string): OsdError {
  return new OsdError("no-device", address, message, {
    hint: "Is that on a disk that is not mounted? Nothing was changed. If it is lost for good, leave this store out.",
  });
}

/** Rows without a single data file are no damage to repair: the files are somewhere else. */
function requireDataFiles(layout: FileLayout, database: Database): void {
  const objects = database.read((tables) => tables.someObjects(2));
  if (objects.length < 2) return;
  const hasAnyFile = objects.some(({ pid, oid }) => layout.stateOf(pid, oid) !== false) || layout.hasFiles();
  if (hasAnyFile) return;
  // A job that was interrupted while it emptied a partition leaves such rows too, but not that of the first object.
  if (layout.hasFolders() && objects[0]?.oid !== FIRST_OBJECT) return;
  throw misplaced(layout.folder, "md/osd.db lists objects, and dfiles/ has none of their data files");
}

/** Undefined for a folder in which a store is yet to be made. */
function findLayout(folder: StoreFolder, { blank = false, write }: OpenOptions): FileLayout | undefined {
  const kind = folder.classify();
  if (blank && (kind === "absent" || kind === "empty")) return undefined;
  if (kind !== "store" && kind !== "remains" && kind !== "other-folder")
    throw refusal(folder.address, kind, blank);
  const link = folder.brokenLink();
  if (link) throw misplaced(folder, `${link} is a symlink that leads nowhere`);
  // Without access to dfiles/, every object would seem to be damaged.
  refuseIfDenied(folder.address, `${folder.root}/dfiles`);
  const layout = FileLayout.detect(folder);
  if (kind !== "store") {
    // Data files are enough to read a store by, but not to wipe a folder that holds other things too.
    const isUsable = blank ? kind === "remains" : layout.hasFiles();
    if (!isUsable) throw refusal(folder.address, kind, blank);
  }
  if (write && layout.naming === "panasas-sim")
    throw new OsdError(
      "read-only",
      folder.address,
      "a store with the layout of PANASAS_OSDSIM can only be read",
    );
  return layout;
}

function syncDataFiles(layout: FileLayout): void {
  for (const path of layout.fileSystems()) {
    const fileSystem = new FileSystemSync(path);
    try {
      fileSystem.sync();
    } finally {
      fileSystem.close();
    }
  }
}

function openStore(folder: StoreFolder, options: OpenOptions): Store {
  const found = findLayout(folder, options);
  if (!found) requireCreatable(folder);
  const layout = found ?? FileLayout.usual(folder);
  const database = new Database(layout, options);
  try {
    // A writer that was interrupted leaves its journal, and changes that look done but may be only in the cache.
    const wasInterrupted = found && options.write && exists(`${folder.databasePath}-journal`);
    if (found) database.open();
    else database.openBlank();
    if (wasInterrupted) syncDataFiles(layout);
    if (!options.blank) requireDataFiles(layout, database);
  } catch (error) {
    database.close();
    throw error;
  }
  return new Store(layout, database, options.write ?? false);
}

/** A scan goes by osdnames, so it must say when a store has lost its own. Other failures show when it is opened. */
async function withWarning(address: string | OsdError): Promise<(string | OsdError)[]> {
  if (address instanceof OsdError) return [address];
  const osd = await storeTransport.open(address, {}).catch(() => undefined);
  try {
    const identity = await osd?.identify();
    const fault = identity?.osdname.length === 0 ? osd?.store?.databaseFault() : undefined;
    const hint =
      "Its osdname is lost, so a scan cannot tell whose member it is. Name it with the other members.";
    return fault ? [address, new OsdError("medium", address, fault, { hint })] : [address];
  } catch {
    return [address];
  } finally {
    await osd?.close();
  }
}

export const storeTransport: Transport = {
  canonical: realPath,
  async discover(where, { deep }) {
    if (isStore(where)) return withWarning(where);
    refuseIfDenied(where);
    if (!statSync(pathBytes(where), { throwIfNoEntry: false })?.isDirectory())
      throw new OsdError("no-device", where, "no such folder");
    return (await collect(readAhead(findStores(where, deep), withWarning, 1))).flat();
  },
  async open(address, options) {
    const folder = new StoreFolder(address, realPath(address));
    try {
      return openStore(folder, options);
    } catch (error) {
      const failure = storeError(folder, error);
      folder.close();
      throw failure;
    }
  },
};
