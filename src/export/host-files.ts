import * as fs from "node:fs";
import { FileType, isDevice, PERMISSION_BITS, typeName } from "../format/file-type.js";
import { PAGE_SIZE } from "../format/ids.js";
import { decodeDeviceNumber, type Inode } from "../format/inode.js";
import { FileSystemSync } from "../host/file-system-sync.js";
import { isRoot, syncPath, writeFully } from "../host/files.js";
import { native } from "../host/libc.js";
import { makeNode } from "../host/mknod.js";
import { isZero } from "../util/bytes.js";
import { errnoOf } from "../util/errors.js";
import { hostReason, refused } from "./host-errors.js";
import { type Content, type Item, ItemError, type Property } from "./sink.js";

const SET_ID_BITS = 0o6000;
const NO_ID = 0xffffffff;
const UNSUPPORTED = ["EPERM", "ENOSYS", "ENOTSUP"];

/** Pages of zeros become holes. Returns the end of what was written, or 0 if nothing was. */
function writeSparsely(fd: number, offset: number, bytes: Buffer): number {
  let start = 0;
  let end = 0;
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
  if (end >= size) return;
  try {
    fs.ftruncateSync(fd, Number(size));
  } catch (error) {
    // Some FAT drivers lengthen a file only by a write.
    if (!UNSUPPORTED.includes(errnoOf(error) ?? "")) throw error;
    writeFully(fd, Buffer.of(0), Number(size) - 1);
  }
}

/** To chown, the highest ID means "no change". */
export const hasSettableOwner = ({ uid, gid }: Inode): boolean => uid !== NO_ID && gid !== NO_ID;

/** `file` is a descriptor, or a path that is not followed. What cannot be set is reported, and is no error. */
export function setMetadata(file: number | string | Buffer, { type, inode, onUnset }: Item): void {
  const set = (property: Property, call: () => void) => {
    try {
      call();
      return true;
    } catch (error) {
      onUnset(property, hostReason(error));
      return false;
    }
  };
  const chown = () => {
    if (!hasSettableOwner(inode)) throw new Error("no such owner");
    if (typeof file === "number") fs.fchownSync(file, inode.uid, inode.gid);
    else fs.lchownSync(file, inode.uid, inode.gid);
  };
  const staysRoots = isRoot() && !set("owner", chown);
  // A file that stays root's must not be set-user-ID.
  const mode = inode.mode & PERMISSION_BITS & ~(staysRoots ? SET_ID_BITS : 0);
  // As numbers, times before 1970 would be taken for now.
  const times = [new Date(inode.atime * 1000), new Date(inode.mtime * 1000)] as const;
  if (type !== FileType.symlink)
    set("mode", () => (typeof file === "number" ? fs.fchmodSync(file, mode) : fs.chmodSync(file, mode)));
  set("times", () =>
    typeof file === "number" ? fs.futimesSync(file, ...times) : fs.lutimesSync(file, ...times),
  );
}

/** Call before the first write: Linux reports a failed one only to the descriptors that were open by then. */
export function watchWrites(folder: Buffer): { syncFailure(): unknown; close(): void } {
  let fileSystem: FileSystemSync | undefined;
  try {
    fileSystem = new FileSystemSync(folder);
  } catch {
    // It is tried again at the end, when the folder may have another mode.
  }
  return {
    /** Puts the whole file system on disk, and returns what went wrong. Late writes to a share fail only here. */
    syncFailure() {
      try {
        fileSystem ??= new FileSystemSync(folder);
        // syncfs does not reach a FUSE server. An fsync does, and makes a mount of exofs commit.
        if (!fileSystem.sync()) syncPath(folder);
        return undefined;
      } catch (error) {
        return error;
      }
    },
    close: () => fileSystem?.close(),
  };
}

/** A FUSE driver without special files makes an empty regular one, and the kernel then calls that an I/O error. */
function removeStandIn(path: string | Buffer): boolean {
  const stats = fs.lstatSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile() || stats.size > 0) return false;
  fs.unlinkSync(path);
  return true;
}

/** A FIFO, a socket or a device node. */
export function makeSpecialFile(path: string | Buffer, { type, inode }: Item): void {
  const device = isDevice(type) ? decodeDeviceNumber(inode) : { major: 0, minor: 0 };
  try {
    makeNode(path, (inode.mode & ~PERMISSION_BITS) | 0o600, device);
  } catch (error) {
    const errno = errnoOf(error) ?? "";
    const isUnsupported = UNSUPPORTED.includes(errno) || (errno === "EIO" && removeStandIn(path));
    if (!isUnsupported) throw error;
    const needsRoot = errno === "EPERM" && isDevice(type) && !isRoot();
    const where = needsRoot ? "without the rights of root" : "in the destination";
    const number = isDevice(type) ? ` (${device.major}:${device.minor})` : "";
    throw new ItemError({
      kind: "skipped",
      reason: `a ${typeName(type)}${number} cannot be made ${native() ? where : "without the optional package koffi"}`,
    });
  }
}
