import { FileType, typeOfMode } from "../../format/file-type.js";
import { ROOT_INO } from "../../format/ids.js";
import { type Inode, inlineTarget } from "../../format/inode.js";
import { componentsOf } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { WrappedComponents } from "../data/wrapped-components.js";
import { diagnose } from "../evidence/diagnose.js";
import { WRAP } from "../evidence/driver-wrap.js";
import { healthyInode } from "../evidence/healthy-inode.js";
import { lookupObject, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { doubtOfMembers, suspectsOf, withStaleMembers } from "./member-doubts.js";
import type { Node } from "./node.js";
import { VerifiedData } from "./verified-data.js";

export function healthyNode(volume: Volume, object: StoredObject, inode: Inode): Node {
  const type = typeOfMode(inode.mode);
  const components = componentsOf(volume, object, volume.placement(object.ino));
  return {
    ino: object.ino,
    type,
    inode,
    data: new FileData(components, type === FileType.symlink ? 0n : inode.size),
  };
}

async function diagnosedNode(volume: Volume, object: StoredObject, namedType: FileType): Promise<Node> {
  const diagnosis = await diagnose(volume, object, namedType);
  const { type, data, isWrapped, stored } = diagnosis;
  if (stored?.origin === "backup") volume.onSpareUsed?.();
  const seen = isWrapped
    ? new FileData(new WrappedComponents(data.components, WRAP, data.size), data.size)
    : data;
  return { ino: object.ino, type, inode: diagnosis.inode, data: seen, diagnosis };
}

/** The node as a reader gets it. A directory's chunks are compared when it is listed. */
function verified(node: Node, object: StoredObject): Node {
  const withStale = withStaleMembers(node.data, object);
  const isCompared = node.type !== FileType.directory && !node.diagnosis?.isWrapped;
  const data = isCompared ? new VerifiedData(node.data, suspectsOf(node), withStale) : node.data;
  return { ...node, data, withStale, doubt: doubtOfMembers(node, object) };
}

/** Makes the best of the object, whatever state it is in. `namedType` is what its directory entry says. */
export async function nodeOf(
  volume: Volume,
  object: StoredObject,
  namedType: FileType = FileType.unknown,
): Promise<Node> {
  const inode = healthyInode(volume, object);
  const expected = object.ino === ROOT_INO ? FileType.directory : namedType;
  const isAsNamed = inode && (expected === FileType.unknown || expected === typeOfMode(inode.mode));
  const node = isAsNamed
    ? healthyNode(volume, object, inode)
    : await diagnosedNode(volume, object, namedType);
  const hasDoubts = volume.members.length > 1 || volume.outdated.size > 0 || volume.interruptedMount;
  return volume.verifiesReads && hasDoubts ? verified(node, object) : node;
}

/** Undefined if no device has anything under this number. */
export async function openNode(volume: Volume, ino: bigint, namedType?: FileType): Promise<Node | undefined> {
  const object = await lookupObject(volume, ino);
  return object && nodeOf(volume, object, namedType);
}

export async function readTarget({ inode, data }: Pick<Node, "inode" | "data">): Promise<Buffer> {
  return inlineTarget(inode) ?? data.read(0n, Number(inode.size));
}
