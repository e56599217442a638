import {
  closeSync,
  constants,
  lchownSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  realpathSync,
  statSync,
} from "node:fs";
import { dirname } from "node:path";
import { isRoot, syncPath } from "../../host/files.js";
import { hasRawBytes, pathBytes } from "../../host/path-bytes.js";
import { errnoOf } from "../../util/errors.js";
import { exists, isDenied } from "./file-errors.js";

/** "remains": nothing but parts of a store, and no database. */
export type FolderKind = "absent" | "empty" | "store" | "remains" | "other-folder" | "file" | "disk";

/** The folders of a store, and the names that each may hold once the database is gone. */
const STORE_PARTS = new Map([
  ["md", /^osd\.db[.-]/],
  ["dfiles", /^([\da-f]{2}|\d{5,}|lost\+found)$/],
  ["stranded", /^$/],
]);

/** Whether the path is a dangling symlink. */
export const leadsNowhere = (path: string | Buffer): boolean =>
  !exists(path) && lstatSync(path, { throwIfNoEntry: false }) !== undefined;

/** A store's folder, which need not exist yet. */
export class StoreFolder {
  #anchor: number | undefined;
  readonly #isRoot = isRoot();
  #owner: { uid: number; gid: number } | undefined;

  constructor(
    /** As the user named it. */
    readonly address: string,
    readonly realPath: string,
  ) {}

  /** SQLite takes only text, so a folder whose path is not UTF-8 is reached through a descriptor. */
  get root(): string {
    if (!hasRawBytes(this.realPath)) return this.realPath;
    this.#anchor ??= openSync(pathBytes(this.realPath), constants.O_DIRECTORY);
    return `/proc/self/fd/${this.#anchor}`;
  }

  /** Where the database really is, since its journal lies beside it. */
  get databasePath(): string {
    const path = `${this.root}/md/osd.db`;
    return exists(path) && lstatSync(path).isSymbolicLink() ? realpathSync.native(path) : path;
  }

  classify(): FolderKind {
    const stats = statSync(pathBytes(this.realPath), { throwIfNoEntry: false });
    if (!stats) return "absent";
    if (!stats.isDirectory()) return stats.isBlockDevice() || stats.isCharacterDevice() ? "disk" : "file";
    const { root } = this;
    // lost+found: the folder may be the top of a file system of its own.
    const names = readdirSync(root).filter((name) => name !== "lost+found");
    if (names.length === 0) return "empty";
    const statOf = (name: string) => statSync(`${root}/${name}`, { throwIfNoEntry: false });
    if (statOf("md")?.isDirectory() && statOf("md/osd.db")?.isFile()) return "store";
    const isStorePart = (name: string) =>
      STORE_PARTS.has(name) &&
      statOf(name)?.isDirectory() &&
      readdirSync(`${root}/${name}`).every((inner) => STORE_PARTS.get(name)?.test(inner));
    return names.every(isStorePart) ? "remains" : "other-folder";
  }

  /** The part of the store that is a symlink to something that is not there, such as an unmounted disk. */
  brokenLink(): string | undefined {
    const isBroken = (part: string) =>
      exists(`${this.root}/${dirname(part)}/.`) && leadsNowhere(`${this.root}/${part}`);
    return ["dfiles", "md", "md/osd.db"].find(isBroken);
  }

  /** The part whose owner counts as the store's. Never `created`, which still belongs to root. */
  #partShowingOwner(created: string): string {
    const parts = [`${this.root}/md/osd.db`, `${this.root}/md`];
    return parts.find((part) => part !== created && exists(part)) ?? this.root;
  }

  /** What root makes in another user's store goes to that user, whose target could not write it otherwise. */
  adopt(path: string): void {
    if (!this.#isRoot) return;
    this.#owner ??= statSync(this.#partShowingOwner(path));
    const { uid, gid } = this.#owner;
    try {
      if (uid !== 0 || gid !== 0) lchownSync(path, uid, gid);
    } catch (error) {
      // A root that is squashed or in a namespace, or a file system without owners.
      if (!["EPERM", "EINVAL", "ENOTSUP"].includes(errnoOf(error) ?? "")) throw error;
    }
  }

  /** Makes a folder within the store, with those above it. False if it was there. */
  makeFolder(path: string, onChanged: (parent: string) => void = () => {}): boolean {
    if (lstatSync(path, { throwIfNoEntry: false })) return false;
    this.makeFolder(dirname(path), onChanged);
    mkdirSync(path);
    onChanged(dirname(path));
    this.adopt(path);
    return true;
  }

  /** Makes the store's folder and these within it, where they are missing, and puts them on disk. */
  create(folders: readonly string[]): void {
    mkdirSync(pathBytes(this.realPath), { recursive: true });
    for (const folder of folders) this.makeFolder(`${this.root}/${folder}`);
    for (const path of [`${this.root}/dfiles`, this.root]) syncPath(path);
    this.#syncParents();
  }

  /**
   * Syncs every parent on the same file system, since an interrupted run may have made any of them. One that we
   * may not open was not made by us, and is skipped.
   */
  #syncParents(): void {
    const diskOf = (path: string) => statSync(pathBytes(path)).dev;
    const hasParentOnSameDisk = (path: string) => path !== "/" && diskOf(dirname(path)) === diskOf(path);
    for (let path = this.realPath; hasParentOnSameDisk(path); path = dirname(path)) {
      try {
        syncPath(pathBytes(dirname(path)));
      } catch (error) {
        if (!isDenied(error)) throw error;
      }
    }
  }

  close(): void {
    if (this.#anchor !== undefined) closeSync(this.#anchor);
    this.#anchor = undefined;
  }
}
