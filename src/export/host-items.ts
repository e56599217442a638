import * as fs from "node:fs";
import { FileType } from "../format/file-type.js";
import { childPath, type HostPath, wholePath } from "../host/host-path.js";
import { printable } from "../util/text.js";
import { freeName } from "../volume/tree/entry.js";
import { folderFailure, hostErrno, hostReason, isFatal, refused, succeeds } from "./host-errors.js";
import { makeSpecialFile, setMetadata, writeContent } from "./host-files.js";
import type { Created, HostFolder } from "./host-folder.js";
import type { Item } from "./sink.js";

/** What to throw for an item: an `ItemError` if the others may still succeed. */
export function failureOf(error: unknown, folder: HostFolder, { name }: Item): unknown {
  if (isFatal(error)) return folderFailure(error, wholePath(childPath(folder.path, name)));
  return hostErrno(error) ? refused(hostReason(error)) : error;
}

const openNew = (path: string | Buffer) => fs.openSync(path, "wx", 0o600);

/** Nothing is left of a file that fails. */
async function addFile(folder: HostFolder, item: Item): Promise<Created<number>> {
  const file = folder.create(item, openNew);
  try {
    try {
      if (item.content) await writeContent(file.made, item.inode.size, item.content);
      setMetadata(file.made, item);
    } finally {
      // A share may say only now that it is full.
      fs.closeSync(file.made);
    }
  } catch (error) {
    succeeds(() => fs.unlinkSync(folder.resolve(file.path)));
    throw error;
  }
  return file;
}

/** A symlink's target is its data, so where there are no symlinks a file keeps it. */
async function addTargetAsFile(folder: HostFolder, item: Item, bytes: Buffer, why: string): Promise<void> {
  const tried = new Set<string>();
  let name: string;
  do {
    name = freeName(item.name, ".symlink", tried);
  } while (item.siblings?.has(name));
  const file = await addFile(folder, {
    ...item,
    name,
    type: FileType.file,
    inode: { ...item.inode, mode: 0o644, size: BigInt(bytes.length) },
    content: { extents: [], blocks: [{ offset: 0n, bytes, lost: [] }] },
  });
  const savedAs = Buffer.from(file.name, "latin1");
  item.onLateFlaw({
    kind: "renamed",
    reason: `a symlink cannot be made (${why}), so its target is saved in the file ${printable(savedAs)}`,
    savedAs,
  });
}

/** Anything but a directory. Returns its path, unless a stand-in was written, to which no hard link may be made. */
export async function addToFolder(folder: HostFolder, item: Item): Promise<HostPath | undefined> {
  const { type, target } = item;
  let created: Created<unknown>;
  if (type === FileType.file) created = await addFile(folder, item);
  else {
    try {
      created = folder.create(item, (raw) =>
        target ? fs.symlinkSync(target, raw) : makeSpecialFile(raw, item),
      );
    } catch (error) {
      if (!target || !hostErrno(error)) throw error;
      await addTargetAsFile(folder, item, target, hostReason(error));
      return undefined;
    }
    setMetadata(folder.resolve(created.path), item);
  }
  created.announce();
  return created.path;
}

/**
 * Gives a file the item's name. If that fails the file is removed, since under its old name it would look
 * complete.
 */
export function renameInFolder(folder: HostFolder, place: HostPath, item: Item): void {
  const toRemove = [place];
  try {
    // rename(2) replaces what is there, so an empty file takes the name first.
    const { path, announce } = folder.create(item, (raw) => fs.closeSync(openNew(raw)));
    toRemove.push(path);
    fs.renameSync(folder.resolve(place), folder.resolve(path));
    announce();
  } catch (error) {
    for (const path of toRemove) succeeds(() => fs.unlinkSync(folder.resolve(path)));
    throw error;
  }
}
