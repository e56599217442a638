import { lstatSync, readdirSync, rmSync, statSync } from "node:fs";
import { syncPath } from "../../host/files.js";
import { errnoOf } from "../../util/errors.js";
import { indexes } from "../../util/numbers.js";
import type { StoreRecords } from "../osd.js";
import { exists, isUnreadable, readTwice } from "./file-errors.js";
import { leadsNowhere, type StoreFolder } from "./folder.js";

export const BUCKETS = indexes(256).map((bucket) => bucket.toString(16).padStart(2, "0"));
const PARTITION_FOLDER = /^[1-9]\d{4,19}$/;
const DECIMAL_OID = /^[1-9]\d{0,19}$/;
const HEX_PID_DOT_OID = /^[1-9a-f][\da-f]{0,15}\.[1-9a-f][\da-f]{1,15}$/;
const MAX_ID = 2n ** 64n - 1n;

/**
 * How osc-osd was built to name its data files: dfiles/XX/PID.OID in hexadecimal, or in decimal
 * dfiles/PID/OID (PANASAS_OSD) or dfiles/PID/OID/data (PANASAS_OSDSIM).
 */
export type Naming = "buckets" | "panasas" | "panasas-sim";

/** A data file's length, or why it has none. False: the file does not exist. */
export type FileState = bigint | Exclude<StoreRecords["file"], true>;

export interface ObjectIds {
  pid: bigint;
  oid: bigint;
}

/** The names in a folder under dfiles/, or undefined if they cannot be had. */
function namesIn(path: string): string[] | undefined {
  try {
    return readTwice(() => readdirSync(path));
  } catch (error) {
    // Copies and archives often drop empty folders.
    if (errnoOf(error) === "ENOENT") return leadsNowhere(path) ? undefined : [];
    if (isUnreadable(error) || errnoOf(error) === "ENOTDIR") return undefined;
    throw error;
  }
}

/** The IDs that a name in this folder stands for, if it is that of a data file. */
function idsOf(folder: string, name: string): ObjectIds | undefined {
  if (PARTITION_FOLDER.test(folder)) {
    if (!DECIMAL_OID.test(name)) return undefined;
    const pid = BigInt(folder);
    const oid = BigInt(name);
    return pid <= MAX_ID && oid <= MAX_ID ? { pid, oid } : undefined;
  }
  // A bucket is named after the last two digits of its objects' IDs.
  if (!HEX_PID_DOT_OID.test(name) || !name.endsWith(folder)) return undefined;
  const [pid, oid] = name.split(".");
  return { pid: BigInt(`0x${pid}`), oid: BigInt(`0x${oid}`) };
}

/** Where the data files of one store are. */
export class FileLayout {
  #lastPath: { pid: bigint; oid: bigint; path: string } | undefined;
  #buckets: string[] | undefined;

  private constructor(
    readonly folder: StoreFolder,
    readonly naming: Naming,
  ) {}

  static usual = (folder: StoreFolder): FileLayout => new FileLayout(folder, "buckets");

  static detect(folder: StoreFolder): FileLayout {
    const usual = FileLayout.usual(folder);
    const panasas = new FileLayout(folder, "panasas");
    // A target of the other build, once started on the store, leaves empty folders of its own kind.
    if (panasas.#folders().length === 0 || usual.hasFiles()) return usual;
    for (const ids of panasas.files()) {
      if (typeof ids === "string") continue;
      const isFolderWithData = exists(`${panasas.pathOf(ids.pid, ids.oid)}/data`);
      return isFolderWithData ? new FileLayout(folder, "panasas-sim") : panasas;
    }
    return panasas;
  }

  get top(): string {
    return `${this.folder.root}/dfiles`;
  }

  folderOf(pid: bigint, oid: bigint): string {
    if (this.naming !== "buckets") return `${this.top}/${pid}`;
    this.#buckets ??= BUCKETS.map((bucket) => `${this.top}/${bucket}`);
    return this.#buckets[Number(oid & 0xffn)] as string;
  }

  /** Remembers the last path. One operation asks several times, and maps hash the same string only once. */
  pathOf(pid: bigint, oid: bigint): string {
    if (this.#lastPath?.oid !== oid || this.#lastPath.pid !== pid)
      this.#lastPath = { pid, oid, path: this.#buildPath(pid, oid) };
    return this.#lastPath.path;
  }

  #buildPath(pid: bigint, oid: bigint): string {
    const folder = this.folderOf(pid, oid);
    if (this.naming === "buckets") return `${folder}/${pid.toString(16)}.${oid.toString(16)}`;
    return this.naming === "panasas" ? `${folder}/${oid}` : `${folder}/${oid}/data`;
  }

  stateOf(pid: bigint, oid: bigint): FileState {
    try {
      const stats = readTwice(() => lstatSync(this.pathOf(pid, oid), { throwIfNoEntry: false }));
      if (stats) return stats.isFile() ? BigInt(stats.size) : "foreign";
      return leadsNowhere(this.folderOf(pid, oid)) ? "unreadable" : false;
    } catch (error) {
      if (isUnreadable(error) || errnoOf(error) === "ENOTDIR") return "unreadable";
      throw error;
    }
  }

  #folders(): string[] {
    const names = exists(`${this.top}/.`) ? readdirSync(this.top) : [];
    const pattern = this.naming === "buckets" ? /^[\da-f]{2}$/ : PARTITION_FOLDER;
    return names.filter((name) => pattern.test(name));
  }

  #folderPaths(): string[] {
    return this.#folders().map((name) => `${this.top}/${name}`);
  }

  hasFolders = (): boolean => this.#folders().length > 0;

  /** One folder on each file system that holds data files: a bucket may be a symlink or a mount point. */
  fileSystems(): string[] {
    const byDisk = new Map<number, string>();
    for (const folder of [...this.#folderPaths(), this.top]) {
      try {
        const stats = readTwice(() => statSync(folder, { throwIfNoEntry: false }));
        if (stats?.isDirectory()) byDisk.set(stats.dev, folder);
      } catch (error) {
        // Nothing in it can be changed, and the rest of the store must stay writable.
        if (!isUnreadable(error) && errnoOf(error) !== "ELOOP") throw error;
      }
    }
    return [...byDisk.values()];
  }

  /** The IDs of the data files in these folders, and the name of each folder that cannot be listed. */
  *files(folders = this.#folders()): Generator<ObjectIds | string> {
    for (const folder of folders) {
      const names = namesIn(`${this.top}/${folder}`);
      if (!names) yield folder;
      for (const name of names ?? []) {
        const ids = idsOf(folder, name);
        if (ids) yield ids;
      }
    }
  }

  /** Also true where that cannot be ruled out. */
  hasFiles = (): boolean => !this.files().next().done;

  /** Makes the folders that are missing, and puts them on disk. */
  createFolders(): void {
    const buckets = this.naming === "buckets" ? BUCKETS : [];
    this.folder.create(["md", "stranded", "dfiles", ...buckets.map((bucket) => `dfiles/${bucket}`)]);
  }

  /** Removes every data file. A bucket that is a symlink leads out of the store, so only the link goes. */
  wipe(): void {
    for (const path of [`${this.folder.root}/stranded`, ...this.#folderPaths()]) {
      if (!lstatSync(path).isDirectory()) {
        rmSync(path);
        this.folder.makeFolder(path);
      }
      const names = readdirSync(path, "buffer");
      for (const name of names) rmSync(Buffer.concat([Buffer.from(`${path}/`), name]), { recursive: true });
      if (names.length > 0) syncPath(path);
    }
  }
}
