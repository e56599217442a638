import { FileType, typeOfMode } from "../../format/file-type.js";
import { INODE_ATTRIBUTE, objectIdOf, ROOT_INO } from "../../format/ids.js";
import { encodeInode, type Inode, inlineTarget } from "../../format/inode.js";
import { decodeLayoutAttribute } from "../../format/layout-attribute.js";
import type { SpareInode } from "../../format/spare-inode.js";
import { withValue } from "../../osd/objects.js";
import type { Attribute } from "../../osd/osd.js";
import type { Placement } from "../../raid/placement.js";
import { settleAll } from "../../util/concurrency.js";
import { Components, componentsOf } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { governingKind, type LayoutBytes, layoutAttributes, placementBy } from "../data/layouts.js";
import { WrappedComponents } from "../data/wrapped-components.js";
import { diagnose } from "../evidence/diagnose.js";
import type { Diagnosis } from "../evidence/diagnosis.js";
import { WRAP } from "../evidence/driver-wrap.js";
import { soundInode } from "../evidence/sound-inode.js";
import { lookupObject, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import type { Flaw } from "./flaws.js";
import { doubtOfMembers, suspectsOf, withStaleMembers } from "./member-doubts.js";
import { endsInData, spareAttribute, updateSparesOf } from "./spare-inodes.js";
import { VerifiedData } from "./verified-data.js";

/** A file, directory or anything else with an inode number. */
export interface Node {
  ino: bigint;
  type: FileType;
  /** Sound, though perhaps not what is stored: see `diagnosis`. */
  inode: Inode;
  data: FileData;
  /** Only where the object needed a closer look, which does not mean that it is damaged. */
  diagnosis?: Diagnosis;
  /** For a reader: what the state of the members leaves in doubt, and the data as the stale ones too have it. */
  doubt?: Flaw;
  withStale?: FileData;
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

async function diagnosedNode(volume: Volume, object: StoredObject, namedType: FileType): Promise<Node> {
  const diagnosis = await diagnose(volume, object, namedType);
  const { type, data, isWrapped, stored } = diagnosis;
  if (stored?.origin === "spare") volume.onSpareUsed?.();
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
  const inode = soundInode(volume, object);
  const expected = object.ino === ROOT_INO ? FileType.directory : namedType;
  const isAsNamed = inode && (expected === FileType.unknown || expected === typeOfMode(inode.mode));
  const node = isAsNamed ? soundNode(volume, object, inode) : await diagnosedNode(volume, object, namedType);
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

const setOn = (volume: Volume, devices: readonly number[], ino: bigint, attributes: readonly Attribute[]) =>
  settleAll(
    devices.map((device) => volume.osd(device).setAttributes(volume.pid, objectIdOf(ino), attributes)),
  );

/** Sets attributes on the home copies, where the driver looks for them, and makes the spares follow. */
export async function writeAttributes(
  volume: Volume,
  ino: bigint,
  attributes: readonly Attribute[],
): Promise<void> {
  await setOn(volume, volume.placement(ino).home, ino, attributes);
  await updateSparesOf(volume, ino);
}

export const inodeAttribute = (inode: Inode): Attribute => withValue(INODE_ATTRIBUTE, encodeInode(inode));

function placementOf(volume: Volume, ino: bigint, { mode }: Inode, layouts: LayoutBytes): Placement {
  const own = layouts[governingKind(typeOfMode(mode))];
  return placementBy(volume, ino, own && decodeLayoutAttribute(own, volume.members.length));
}

/** Give `layouts` only where the components have their full length: that saves looking at them for the spares. */
export async function writeInode(
  volume: Volume,
  ino: bigint,
  inode: Inode,
  layouts?: LayoutBytes,
): Promise<void> {
  const attribute = inodeAttribute(inode);
  const { home, spares } = volume.placement(ino);
  if (!layouts) return writeAttributes(volume, ino, [attribute]);
  await setOn(volume, home, ino, [attribute, ...layoutAttributes(layouts)]);
  if (spares.length === 0) return;
  const size = typeOfMode(inode.mode) === FileType.file ? inode.size : 0n;
  const components = new Components(
    volume,
    ino,
    placementOf(volume, ino, inode, layouts),
    volume.members.map(() => size),
  );
  const facts = { lengths: "full", endsInData: await endsInData(new FileData(components, size)) } as const;
  await setOn(volume, spares, ino, [spareAttribute(ino, { inode: attribute.value, layouts, ...facts })]);
}

/**
 * Makes the empty components, with the inode and its layouts at home, and its spares. Fill them through
 * `writeData`. `content` is what will be written, where that is at hand.
 */
export async function createNode(
  volume: Volume,
  ino: bigint,
  inode: Inode,
  layouts: LayoutBytes = {},
  content?: Buffer,
): Promise<FileData> {
  const { home, spares } = volume.placement(ino);
  const placement = placementOf(volume, ino, inode, layouts);
  const attribute = inodeAttribute(inode);
  const isFile = typeOfMode(inode.mode) === FileType.file;
  const lengths = content || inode.size === 0n || !isFile ? "full" : undefined;
  const spare: SpareInode = {
    inode: attribute.value,
    layouts,
    lengths,
    endsInData: isFile && !!content?.at(-1),
  };
  const atHome = [attribute, ...layoutAttributes(layouts)];
  const asSpare = spares.length > 0 ? [spareAttribute(ino, spare)] : [];
  const create = (device: number) =>
    volume
      .osd(device)
      .create(
        volume.pid,
        objectIdOf(ino),
        home.includes(device) ? atHome : spares.includes(device) ? asSpare : [],
      );
  const isByTable = placement === volume.placement(ino);
  await settleAll(
    (isByTable ? placement.devices : [...new Set([...home, ...spares, ...placement.devices])]).map(create),
  );
  return new FileData(
    new Components(
      volume,
      ino,
      placement,
      volume.members.map(() => 0n),
    ),
    inode.size,
  );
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
