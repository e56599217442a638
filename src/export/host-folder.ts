import * as fs from "node:fs";
import { PERMISSION_BITS } from "../format/file-type.js";
import { childPath, type HostPath, type PathResolver } from "../host/host-path.js";
import { printable } from "../util/text.js";
import { freeName } from "../volume/tree/entry.js";
import { type EarlierNames, listedNames, unlistedNames } from "./earlier-names.js";
import { hostErrno, hostReason, isFatal, refused, succeeds } from "./host-errors.js";
import type { Item } from "./sink.js";
import { spellingsOf } from "./spellings.js";

/** File systems disagree on how to say that they cannot hold a name. */
const BAD_NAME = ["EINVAL", "EILSEQ", "ENAMETOOLONG", "ENOENT", "EBADMSG"];
/** These can mean a bad name too. From link or symlink, they mean that no name would work. */
const FORBIDDEN = ["EPERM", "EACCES"];
const MAX_CLASHES = 1000;
const OWNER_BITS = 0o700;
const SET_GROUP_ID = 0o2000;

export interface Destination {
  paths: PathResolver;
  force: boolean;
}

/** Fails with EEXIST if the name is there. */
type Make<T> = (path: string | Buffer) => T;

export interface Created<T> {
  name: string;
  path: HostPath;
  made: T;
  /** Reports a flaw if the item did not get its own name. Call once it is complete. */
  announce(): void;
}

/** One folder of the destination, which finds each item a name and never replaces what this run has written. */
export class HostFolder {
  /** Its metadata is ours to set. */
  isOurs = true;
  /** For one that we made: the owner and the most permissions that a new file in it gets. */
  defaults: { uid: number; gid: number; mode: number } | undefined;
  #earlier: EarlierNames | undefined;

  constructor(
    private readonly destination: Destination,
    readonly path: HostPath,
  ) {}

  /** For a folder that was there already. Returns whether it is empty. */
  adopt(unlock: boolean): boolean {
    const raw = this.resolve(this.path);
    const { mode } = fs.lstatSync(raw);
    // An earlier run may have given it a mode that keeps its owner out.
    if (unlock && (mode & OWNER_BITS) !== OWNER_BITS)
      succeeds(() => fs.chmodSync(raw, (mode & PERMISSION_BITS) | OWNER_BITS));
    try {
      const listed = fs.readdirSync(raw, "latin1");
      this.#earlier = listedNames(listed);
      return listed.length === 0;
    } catch (error) {
      if (hostErrno(error) !== "EACCES") throw error;
      this.#earlier = unlistedNames();
      return false;
    }
  }

  resolve(path: HostPath): string | Buffer {
    return this.destination.paths.resolve(path);
  }

  mayHold({ name, siblings }: Pick<Item, "name" | "siblings">): boolean {
    return this.#earlier?.mayHold(name, siblings) ?? false;
  }

  /**
   * The folder is closed to others until it is filled. Its initial mode shows the effect of the umask and
   * default ACLs.
   */
  makeFolder(item: Item): HostFolder {
    const inherited =
      this.defaults && (this.defaults.mode & OWNER_BITS) === OWNER_BITS ? this.defaults : undefined;
    const { path, made, announce } = this.create(
      item,
      (raw) => {
        fs.mkdirSync(raw, inherited ? OWNER_BITS : 0o755);
        return "new";
      },
      "existing",
    );
    const folder = new HostFolder(this.destination, path);
    if (made === "existing") {
      folder.isOurs = this.destination.force;
      folder.adopt(folder.isOurs);
    } else {
      folder.defaults = inherited ?? folder.#closeToOthers();
    }
    announce();
    return folder;
  }

  /** Returns the owner and mode that the folder was created with. */
  #closeToOthers(): HostFolder["defaults"] {
    const raw = this.resolve(this.path);
    const { uid, gid, mode } = fs.lstatSync(raw);
    succeeds(() => fs.chmodSync(raw, (mode & SET_GROUP_ID) | OWNER_BITS));
    return { uid, gid, mode: mode & 0o777 };
  }

  /**
   * With `force`, it removes what was in the way before this run, except a directory. For that it returns
   * `ifDirectory`.
   */
  #createAs<T>(name: string, { siblings }: Item, make: Make<T>, ifDirectory: T | undefined): T {
    const raw = this.resolve(childPath(this.path, name));
    try {
      const made = make(raw);
      this.#earlier?.claim(name, false);
      return made;
    } catch (error) {
      if (hostErrno(error) !== "EEXIST" || !this.mayHold({ name, siblings })) throw error;
    }
    this.#earlier?.claim(name, true);
    const stats = fs.lstatSync(raw);
    if (stats.isDirectory() && ifDirectory) return ifDirectory;
    if (!this.destination.force) throw refused("it exists in the destination");
    if (stats.isDirectory()) throw refused("a directory is in its place in the destination");
    removeFile(raw, stats);
    return make(raw);
  }

  /** Makes the item under its name, or else under the nearest that the destination takes. */
  create<T>(item: Item, make: Make<T>, ifDirectory?: T): Created<T> {
    let failure: unknown;
    for (const spelling of namesFor(item)) {
      const tried = new Set([spelling]);
      for (let name = spelling; tried.size < MAX_CLASHES; name = freeName(spelling, `#${item.ino}`, tried)) {
        if (name !== item.name && item.siblings?.has(name)) continue;
        try {
          const made = this.#createAs(name, item, make, ifDirectory);
          return {
            name,
            path: childPath(this.path, name),
            made,
            announce: () => announce(item, name, failure),
          };
        } catch (error) {
          failure ??= error;
          if (isBadName(error)) break;
          if (hostErrno(error) !== "EEXIST") throw error;
        }
      }
    }
    throw failure;
  }
}

function isBadName(error: unknown): boolean {
  const errno = hostErrno(error) ?? "";
  const { syscall = "" } = error as NodeJS.ErrnoException;
  return BAD_NAME.includes(errno) || (FORBIDDEN.includes(errno) && !syscall.endsWith("link"));
}

function removeFile(path: string | Buffer, stats: fs.Stats): void {
  if (succeeds(() => fs.unlinkSync(path))) return;
  // SMB does not remove a file that is read-only, as an earlier run may have left it.
  if (stats.isFile() && stats.nlink === 1)
    succeeds(() => fs.chmodSync(path, (stats.mode & PERMISSION_BITS) | 0o200));
  try {
    fs.unlinkSync(path);
  } catch (error) {
    throw isFatal(error) ? error : refused(`what is in its place cannot be removed: ${hostReason(error)}`);
  }
}

/** Nearly every name is taken as it is, so the others are worked out late. */
function* namesFor({ name, ino }: Item): Generator<string> {
  yield name;
  yield* spellingsOf(name, ino).slice(1);
}

function announce(item: Item, name: string, failure: unknown): void {
  if (name === item.name) return;
  const why = hostErrno(failure) === "EEXIST" ? "takes its name for another one" : "cannot hold its name";
  const savedAs = Buffer.from(name, "latin1");
  item.onLateFlaw({
    kind: "renamed",
    reason: `the destination ${why}, so it is saved as ${printable(savedAs)}`,
    savedAs,
  });
}
