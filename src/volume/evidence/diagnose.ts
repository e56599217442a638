import { CHUNK_SIZE } from "../../format/directory.js";
import {
  FileType,
  isDevice,
  isSpecial,
  modeOf,
  PERMISSION_BITS,
  typeName,
  typeOfMode,
} from "../../format/file-type.js";
import { PAGE, ROOT_INO } from "../../format/ids.js";
import {
  currentTime,
  type Inode,
  inlineTarget,
  MAX_FILE_SIZE,
  MAX_INLINE_TARGET,
  newInode,
} from "../../format/inode.js";
import { EMPTY } from "../../util/bytes.js";
import { max, min, roundUp } from "../../util/numbers.js";
import { count } from "../../util/text.js";
import type { Components } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import type { StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { componentsOf, ignoreStaleRootChunks, measureData, reachOf } from "./data-end.js";
import { type Content, hasSoundInlineTarget, inferType, targetInData } from "./infer-type.js";
import { chooseCopy, type InodeCopy, inodeCopies } from "./inode-copies.js";
import { governingKind, placementBy, readLayouts, type StoredLayouts } from "./layout-copies.js";

/** Room for tens of millions of names. It keeps a damaged size from costing hours. */
export const MAX_DIRECTORY_SIZE = 1n << 30n;
/** Stands in a symlink whose target went with its inode. */
const LOST_TARGET: Buffer = Buffer.from("(target lost)");

/** What an object most likely is, going by everything that the devices hold of it. */
export interface Diagnosis {
  object: StoredObject;
  type: FileType;
  /** Sound, and true to the data. For a directory, `size` is how far its chunks may reach. */
  inode: Inode;
  /** The copy of the inode that was believed, and why. Without one, `inode` is a guess. */
  stored: InodeCopy | undefined;
  choice: string;
  layouts: StoredLayouts;
  /** Has the size of `inode`, except that a short symlink has none. */
  data: FileData;
  dataEnd: bigint;
  /** What existed only in the inode, and is gone. */
  gone: "target" | "device number" | undefined;
}

function symlinkFields(stored: Inode | undefined, content: Content): Pick<Inode, "size" | "data"> {
  if (stored && hasSoundInlineTarget(stored)) return stored;
  const inData = targetInData(content);
  if (inData)
    return { size: BigInt(inData.length), data: stored && !inlineTarget(stored) ? stored.data : EMPTY };
  const inline = stored && inlineTarget(stored)?.subarray(0, MAX_INLINE_TARGET);
  const target = inline?.length ? inline : LOST_TARGET;
  return { size: BigInt(target.length), data: target };
}

function likelyInode(
  stored: Inode | undefined,
  type: FileType,
  content: Content,
  components: Components,
): Inode {
  // A mode with a wrong type is wrong throughout, and must not leave a file open to all, or set-user-ID.
  const forDirectory = content.ino === ROOT_INO ? 0o755 : 0o700;
  const safe = type === FileType.directory ? forDirectory : type === FileType.symlink ? 0o777 : 0o600;
  const mode = modeOf(
    type,
    stored && typeOfMode(stored.mode) === type ? stored.mode & PERMISSION_BITS : safe,
  );
  const links = type === FileType.directory ? 2 : 1;
  const inode = stored ? { ...stored, mode, flags: 0, padding: 0 } : newInode({ mode, links }, currentTime());
  const recorded = inode.size <= MAX_FILE_SIZE ? inode.size : 0n;
  if (type === FileType.symlink) {
    const { size, data } = symlinkFields(stored, content);
    return { ...inode, size, data };
  }
  if (type !== FileType.directory)
    return { ...inode, size: isSpecial(type) ? 0n : max(recorded, content.dataEnd) };
  const reach = max(content.dataEnd, min(recorded, reachOf(components)));
  return { ...inode, size: min(max(PAGE, roundUp(reach, PAGE)), MAX_DIRECTORY_SIZE) };
}

/** `namedType` is what the directory entries say, where that is known. Nothing is written. */
export async function diagnose(
  volume: Volume,
  object: StoredObject,
  namedType: FileType = FileType.unknown,
): Promise<Diagnosis> {
  const { ino } = object;
  const [layouts, copies] = [readLayouts(volume, object), inodeCopies(volume, object)];
  const claimedType =
    [...copies.map(({ inode }) => typeOfMode(inode.mode)), namedType].find(Boolean) ?? FileType.file;
  const components = componentsOf(
    volume,
    object,
    placementBy(volume, ino, layouts[governingKind(claimedType)]?.layout),
  );
  const sizes = copies.map(({ inode }) => inode.size).filter((size) => size <= MAX_FILE_SIZE);
  const recorded = sizes.length > 0 ? sizes.reduce(max) : undefined;
  await ignoreStaleRootChunks(components, recorded ?? 0n);
  const dataEnd = await measureData(components, recorded);
  const [stored, choice] = chooseCopy(copies, { dataEnd, namedType });

  const head = Buffer.alloc(Number(min(dataEnd, BigInt(CHUNK_SIZE))));
  const headIsLost =
    (await new FileData(components, max(dataEnd, recorded ?? 0n)).readInto(0n, head)).length > 0;
  const content = { ino, dataEnd, head };
  const storedType = typeOfMode(stored?.inode.mode ?? 0);
  const type =
    headIsLost && storedType !== FileType.unknown ? storedType : inferType(stored?.inode, namedType, content);
  const inode = likelyInode(stored?.inode, type, content, components);
  const isInline = type === FileType.symlink && inlineTarget(inode) !== undefined;
  const gone =
    inode.data === LOST_TARGET ? "target" : isDevice(type) && !stored ? "device number" : undefined;
  const data = new FileData(components, isInline ? 0n : inode.size);
  return { object, type, inode, stored, choice, layouts, data, dataEnd, gone };
}

export function describeGuess({ type, inode, gone }: Diagnosis): string {
  const size = type === FileType.file ? ` of ${count(inode.size, "byte")}` : "";
  return `a ${typeName(type)}${size}${gone ? `, whose ${gone} is gone` : ""}`;
}
