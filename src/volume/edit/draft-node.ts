import { FileType, isDevice, isSpecial, typeOfMode } from "../../format/file-type.js";
import { PAGE } from "../../format/ids.js";
import { currentTime, encodeDeviceNumber, type Inode, newInode } from "../../format/inode.js";
import { EMPTY } from "../../util/bytes.js";
import { splitDeviceNumber } from "../../util/device-number.js";
import { governingKind, type LayoutBytes } from "../data/layouts.js";
import { type LiveNode, ownBytes } from "../tree/live-nodes.js";
import { firstChunk, symlinkParts } from "../tree/new-node.js";

const SET_GROUP_ID = 0o2000;
const BLANK_INODE = newInode({ mode: 0 }, 0);

export type NewNode = Pick<Inode, "mode" | "uid" | "gid"> & { rdev?: number; target?: Buffer };

function inherited({ layouts }: LiveNode, type: FileType): LayoutBytes {
  if (type === FileType.directory || !(layouts.file || layouts.directory)) return layouts;
  return isSpecial(type) ? {} : { [governingKind(type)]: layouts[governingKind(type)] };
}

/** What a new inode starts as, with what it takes from its directory. */
export function draftNode(
  ino: bigint,
  directory: LiveNode,
  file: NewNode,
): { inode: Inode; content: Buffer | undefined; layouts: LayoutBytes } {
  const type = typeOfMode(file.mode);
  const groupBit = directory.inode.mode & SET_GROUP_ID;
  const inode = { ...BLANK_INODE };
  inode.atime = inode.mtime = inode.ctime = currentTime();
  inode.mode = file.mode & 0xffff;
  inode.uid = file.uid;
  inode.gid = groupBit ? directory.inode.gid : file.gid;
  let content: Buffer | undefined;
  if (type === FileType.directory) {
    inode.mode = inode.mode | groupBit;
    inode.links = 2;
    inode.size = PAGE;
    content = firstChunk(ino, directory.ino);
  } else if (type === FileType.symlink) {
    const parts = symlinkParts(file.target ?? EMPTY);
    inode.mode = inode.mode | 0o777;
    inode.size = parts.size;
    inode.data = ownBytes(parts.data);
    content = parts.content;
  } else if (isDevice(type)) {
    inode.data = ownBytes(encodeDeviceNumber(splitDeviceNumber(file.rdev ?? 0)));
  }
  return { inode, content, layouts: inherited(directory, type) };
}
