import { FileType, typeOfMode } from "../../format/file-type.js";
import { INODE_ATTRIBUTE, objectIdOf, ROOT_INO } from "../../format/ids.js";
import { encodeInode, type Inode, inlineTarget } from "../../format/inode.js";
import { decodeLayoutAttribute } from "../../format/layout-attribute.js";
import type { Attribute } from "../../osd/osd.js";
import { settleAll } from "../../util/concurrency.js";
import { Components } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { componentsOf } from "../evidence/data-end.js";
import { type Diagnosis, diagnose } from "../evidence/diagnose.js";
import { governingKind, type LayoutBytes, layoutAttributes, placementBy } from "../evidence/layout-copies.js";
import { soundInode } from "../evidence/sound-inode.js";
import { lookupObject, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";

/** A file, directory or anything else with an inode number. */
export interface Node {
  ino: bigint;
  type: FileType;
  /** Sound, though perhaps not what is stored: see `diagnosis`. */
  inode: Inode;
  data: FileData;
  /** Only where the object needed a closer look, which does not mean that it is damaged. */
  diagnosis?: Diagnosis;
}

export function soundNode(volume: Volume, object: StoredObject, inode: Inode): Node {
  const type = typeOfMode(inode.mode);
  const components = componentsOf(volume, object, volume.placement(object.ino));
  return {
    ino: object.ino,
    type,
    inode,
    data: new FileData(components, type === FileType.symlink ? 0n : inode.size),
  };
}

/** Makes the best of the object, whatever state it is in. `namedType` is what its directory entry says. */
export async function nodeOf(
  volume: Volume,
  object: StoredObject,
  namedType: FileType = FileType.unknown,
): Promise<Node> {
  const inode = soundInode(volume, object);
  const expected = object.ino === ROOT_INO ? FileType.directory : namedType;
  if (inode && (expected === FileType.unknown || expected === typeOfMode(inode.mode)))
    return soundNode(volume, object, inode);
  const diagnosis = await diagnose(volume, object, namedType);
  return { ino: object.ino, type: diagnosis.type, inode: diagnosis.inode, data: diagnosis.data, diagnosis };
}

/** Undefined if no device has anything under this number. */
export async function openNode(volume: Volume, ino: bigint, namedType?: FileType): Promise<Node | undefined> {
  const object = await lookupObject(volume, ino);
  return object && nodeOf(volume, object, namedType);
}

export async function readTarget({ inode, data }: Pick<Node, "inode" | "data">): Promise<Buffer> {
  return inlineTarget(inode) ?? data.read(0n, Number(inode.size));
}

/** Sets attributes on the home copies, where the driver looks for them. */
export async function writeAttributes(
  volume: Volume,
  ino: bigint,
  attributes: readonly Attribute[],
): Promise<void> {
  const write = (device: number) => volume.osd(device).setAttributes(volume.pid, objectIdOf(ino), attributes);
  await settleAll(volume.placement(ino).home.map(write));
}

export const inodeAttribute = (inode: Inode): Attribute => ({
  ...INODE_ATTRIBUTE,
  value: encodeInode(inode),
});

export const writeInode = (
  volume: Volume,
  ino: bigint,
  inode: Inode,
  layouts: LayoutBytes = {},
): Promise<void> => writeAttributes(volume, ino, [inodeAttribute(inode), ...layoutAttributes(layouts)]);

/** Makes the empty components, with the inode and its layouts at home. Fill them through `writeData`. */
export async function createNode(
  volume: Volume,
  ino: bigint,
  inode: Inode,
  layouts: LayoutBytes = {},
): Promise<FileData> {
  const { home } = volume.placement(ino);
  const own = layouts[governingKind(typeOfMode(inode.mode))];
  const placement = placementBy(volume, ino, own && decodeLayoutAttribute(own, volume.members.length));
  const attributes = [inodeAttribute(inode), ...layoutAttributes(layouts)];
  const devices = own ? [...new Set([...home, ...placement.devices])] : placement.devices;
  await settleAll(
    devices.map((device) =>
      volume.osd(device).create(volume.pid, objectIdOf(ino), home.includes(device) ? attributes : []),
    ),
  );
  const lengths = volume.members.map(() => 0n);
  return new FileData(new Components(volume, ino, placement, lengths), inode.size);
}

/** Home goes last, so that what a cut leaves still has its inode. */
export async function removeObject(volume: Volume, { ino, components }: StoredObject): Promise<void> {
  const { home } = volume.placement(ino);
  for (const atHome of [false, true]) {
    for (const [device, component] of components.entries()) {
      if (component && home.includes(device) === atHome)
        await volume.osd(device).remove(volume.pid, component.id);
    }
    await volume.flush();
  }
}
