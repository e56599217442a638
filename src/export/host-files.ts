import * as fs from "node:fs";
import { FileType, isDevice, PERMISSION_BITS, typeName } from "../format/file-type.js";
import { PAGE_SIZE } from "../format/ids.js";
import { decodeDeviceNumber, type Inode } from "../format/inode.js";
import { isZero } from "../util/bytes.js";
import { errnoOf, reasonOf } from "../util/errors.js";
import { isRoot, writeFully } from "../util/files.js";
import { makeNode } from "../util/mknod.js";
import { type Content, type Item, ItemError } from "./sink.js";

/** These would fail every file that follows too. */
const FATAL = ["ENOSPC", "EDQUOT", "EROFS", "EIO"];
const SET_ID_BITS = 0o6000;
const NO_ID = 0xffffffff;

export const refused = (reason: string): ItemError => new ItemError({ kind: "refused", reason });

export function asItemError(error: unknown): unknown {
  const errno = errnoOf(error);
  if (errno === undefined || FATAL.includes(errno)) return error;
  return refused(errno === "EEXIST" ? "it exists in the destination" : reasonOf(error));
}

/** Pages of zeros become holes. Gives the end of what was written. */
function writeSparsely(fd: number, offset: number, bytes: Buffer): number {
  let [start, end] = [0, 0];
  const flush = () => writeFully(fd, bytes.subarray(start, end), offset + start);
  for (let at = 0; at < bytes.length; at += PAGE_SIZE) {
    if (bytes[at] === 0 && isZero(bytes.subarray(at, at + PAGE_SIZE))) continue;
    if (at > end) {
      flush();
      start = at;
    }
    end = Math.min(bytes.length, at + PAGE_SIZE);
  }
  flush();
  return end > 0 ? offset + end : 0;
}

export async function writeContent(fd: number, size: bigint, { blocks }: Content): Promise<void> {
  if (size > Number.MAX_SAFE_INTEGER) throw refused(`a size of ${size} bytes is too large`);
  let end = 0;
  for await (const { offset, bytes } of blocks) end = writeSparsely(fd, Number(offset), bytes) || end;
  if (end < size) fs.ftruncateSync(fd, Number(size));
}

/** To chown, the highest ID means "no change". */
export const isOwner = ({ uid, gid }: Inode): boolean => uid !== NO_ID && gid !== NO_ID;

function setOwner(file: number | string | Buffer, { inode, onLateFlaw }: Item): boolean {
  try {
    if (!isOwner(inode)) throw new Error("no such owner");
    if (typeof file === "number") fs.fchownSync(file, inode.uid, inode.gid);
    else fs.lchownSync(file, inode.uid, inode.gid);
    return true;
  } catch (error) {
    onLateFlaw({
      kind: "skipped",
      reason: `the owner ${inode.uid}:${inode.gid} cannot be set: ${reasonOf(error)}`,
    });
    return false;
  }
}

/** `file` is a descriptor, or a path that is not followed. */
export function setMetadata(file: number | string | Buffer, item: Item): void {
  const { mode, atime, mtime } = item.inode;
  // A file that stays root's must not be set-user-ID.
  const permissions = mode & PERMISSION_BITS & ~(isRoot() && !setOwner(file, item) ? SET_ID_BITS : 0);
  // As numbers, times before 1970 would be taken for now.
  const times = [new Date(atime * 1000), new Date(mtime * 1000)] as const;
  if (typeof file === "number") {
    fs.fchmodSync(file, permissions);
    fs.futimesSync(file, ...times);
  } else {
    if (item.type !== FileType.symlink) fs.chmodSync(file, permissions);
    fs.lutimesSync(file, ...times);
  }
}

/** A FIFO, a socket or a device node. */
export function makeSpecialFile(path: string | Buffer, { type, inode }: Item): void {
  const device = isDevice(type) ? decodeDeviceNumber(inode) : { major: 0, minor: 0 };
  try {
    makeNode(path, (inode.mode & ~PERMISSION_BITS) | 0o600, device);
  } catch (error) {
    if (errnoOf(error) !== "EPERM" && errnoOf(error) !== "ENOSYS") throw error;
    const why =
      errnoOf(error) === "ENOSYS" ? "without the optional package koffi" : "without the rights of root";
    const number = isDevice(type) ? ` (${device.major}:${device.minor})` : "";
    throw new ItemError({ kind: "skipped", reason: `a ${typeName(type)}${number} cannot be made ${why}` });
  }
}
