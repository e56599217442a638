import { constants } from "node:os";
import { lastErrno, libcFunction } from "../../host/libc.js";
import { count } from "../../util/text.js";

/** Linux's limit, both for the list of names and for one value. */
const XATTR_MAX = 64 << 10;
const ACCESS_ACL = "system.posix_acl_access";
const ACL = { header: 4, entry: 8, owningGroup: 0x04 };
const GROUP_BITS = 0o070;

const isAcl = (name: string) => /^system\.(posix_acl_|nfs4_d?acl|richacl)/.test(name);

/** The rights of the owning group in a POSIX ACL, and none if the ACL does not say. */
function groupRights(acl: Buffer): number {
  for (let at = ACL.header; at + ACL.entry <= acl.length; at += ACL.entry)
    if (acl.readUInt16LE(at) === ACL.owningGroup) return acl.readUInt16LE(at + 2) & 0o7;
  return 0;
}

/** Counts the extended attributes and ACLs that exofs has no place for. */
export class DroppedAttributes {
  readonly #list = libcFunction("intptr_t llistxattr(const void *path, void *names, size_t size)");
  readonly #get = libcFunction(
    "intptr_t lgetxattr(const void *path, const char *name, void *to, size_t size)",
  );
  readonly #path = Buffer.alloc(8192);
  readonly #answer = Buffer.alloc(XATTR_MAX);
  readonly #found = new Map<string, { files: number; first: string }>();

  #note(what: string, describe: () => string): void {
    const found = this.#found.get(what) ?? { files: 0, first: describe() };
    found.files++;
    this.#found.set(what, found);
  }

  /** Puts the path into `#path`, as a C string. */
  #setPath(path: string | Buffer): void {
    const length = typeof path === "string" ? this.#path.write(path, "latin1") : path.copy(this.#path);
    this.#path[length] = 0;
  }

  /**
   * Returns the mode to store. Under an ACL the group bits show its mask, which may allow more than the group
   * has.
   */
  inspect(path: string | Buffer, mode: number, describe: () => string): number {
    if (!this.#list || !this.#get) return mode;
    this.#setPath(path);
    const length = Number(this.#list(this.#path, this.#answer, XATTR_MAX));
    const hasTooManyToList = length < 0 && lastErrno() === constants.errno.E2BIG;
    if (length <= 0 && !hasTooManyToList) return mode;
    const names = hasTooManyToList ? [] : this.#answer.toString("latin1", 0, length - 1).split("\0");
    if (hasTooManyToList || !names.every(isAcl)) this.#note("extended attributes", describe);

    const listsAccessAcl = names.includes(ACCESS_ACL);
    const mayHaveAccessAcl = listsAccessAcl || hasTooManyToList;
    const aclLength = mayHaveAccessAcl
      ? Number(this.#get(this.#path, ACCESS_ACL, this.#answer, XATTR_MAX))
      : 0;
    if (aclLength > 0 || names.some(isAcl)) this.#note("ACLs", describe);
    if (aclLength <= 0 && !listsAccessAcl) return mode;
    const acl = this.#answer.subarray(0, Math.max(0, aclLength));
    return mode & (~GROUP_BITS | (groupRights(acl) << 3));
  }

  get warnings(): string[] {
    if (!this.#list || !this.#get)
      return [
        "extended attributes and ACLs cannot be seen without Linux and the optional package koffi: any are dropped, and an ACL's mask becomes the rights of the group",
      ];
    return [...this.#found].map(
      ([what, { files, first }]) =>
        `exofs has no ${what}: those of ${count(files, "file")} are dropped (${files > 1 ? "such as " : ""}${first})`,
    );
  }
}
