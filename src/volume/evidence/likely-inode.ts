import { FileType, isSpecial, modeOf, PERMISSION_BITS, typeOfMode } from "../../format/file-type.js";
import { PAGE, ROOT_INO } from "../../format/ids.js";
import {
  currentTime,
  decodeDeviceNumber,
  encodeDeviceNumber,
  hasStrayDeviceBits,
  type Inode,
  inlineTarget,
  MAX_FILE_SIZE,
  MAX_INLINE_TARGET,
  newInode,
} from "../../format/inode.js";
import { EMPTY } from "../../util/bytes.js";
import { max, min, roundUp } from "../../util/numbers.js";
import type { Components } from "../data/components.js";
import { reachOf } from "./data-end.js";
import { type Content, hasValidInlineTarget, targetInData } from "./infer-type.js";

/** Room for tens of millions of names. It keeps a damaged size from costing hours. */
export const MAX_DIRECTORY_SIZE = 1n << 30n;
/** The target given to a symlink whose own was lost with its inode. */
export const LOST_TARGET: Buffer = Buffer.from("(target lost)");

function symlinkFields(stored: Inode | undefined, content: Content): Pick<Inode, "size" | "data"> {
  if (stored && hasValidInlineTarget(stored)) return stored;
  const inData = targetInData(content);
  if (inData)
    return { size: BigInt(inData.length), data: stored && !inlineTarget(stored) ? stored.data : EMPTY };
  const inline = stored && inlineTarget(stored)?.subarray(0, MAX_INLINE_TARGET);
  const target = inline?.length ? inline : LOST_TARGET;
  return { size: BigInt(target.length), data: target };
}

/** For an inode whose permissions are unknown. They must not leave a file open to all, or set-user-ID. */
function safePermissions(type: FileType, ino: bigint): number {
  if (type === FileType.directory) return ino === ROOT_INO ? 0o755 : 0o700;
  return type === FileType.symlink ? 0o777 : 0o600;
}

/** A valid inode that is true to the data, and keeps what it can of the stored one. */
export function likelyInode(
  stored: Inode | undefined,
  type: FileType,
  content: Content,
  components: Components,
): Inode {
  // If a mode has the wrong type, its permissions cannot be trusted either.
  const isModeTrusted = stored !== undefined && typeOfMode(stored.mode) === type;
  const mode = modeOf(
    type,
    isModeTrusted ? stored.mode & PERMISSION_BITS : safePermissions(type, content.ino),
  );
  const links = type === FileType.directory ? 2 : 1;
  const inode = stored ? { ...stored, mode, flags: 0, padding: 0 } : newInode({ mode, links }, currentTime());
  const recorded = inode.size <= MAX_FILE_SIZE ? inode.size : 0n;
  if (type === FileType.symlink) {
    const { size, data } = symlinkFields(stored, content);
    return { ...inode, size, data };
  }
  if (hasStrayDeviceBits(inode))
    return { ...inode, size: 0n, data: encodeDeviceNumber(decodeDeviceNumber(inode)) };
  if (type !== FileType.directory)
    return { ...inode, size: isSpecial(type) ? 0n : max(recorded, content.dataEnd) };
  const reach = max(content.dataEnd, min(recorded, reachOf(components)));
  return { ...inode, size: min(max(PAGE, roundUp(reach, PAGE)), MAX_DIRECTORY_SIZE) };
}
