import type { BackupInode } from "../../format/backup-inode.js";
import { FileType, typeOfMode } from "../../format/file-type.js";
import { INODE_ATTRIBUTE, objectIdOf } from "../../format/ids.js";
import { encodeInode, type Inode } from "../../format/inode.js";
import { decodeLayoutAttribute } from "../../format/layout-attribute.js";
import { withValue } from "../../osd/objects.js";
import type { Attribute } from "../../osd/osd.js";
import type { Placement } from "../../raid/placement.js";
import { settleAll } from "../../util/concurrency.js";
import { Components } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { governingKind, type LayoutBytes, layoutAttributes, placementBy } from "../data/layouts.js";
import type { StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { backupAttribute, endsInData, updateBackupsOf } from "./write-backups.js";

const setOn = (volume: Volume, devices: readonly number[], ino: bigint, attributes: readonly Attribute[]) =>
  settleAll(
    devices.map((device) => volume.osd(device).setAttributes(volume.pid, objectIdOf(ino), attributes)),
  );

/** Sets attributes on the primary copies, where the driver looks for them, and updates the backup inodes. */
export async function writeAttributes(
  volume: Volume,
  ino: bigint,
  attributes: readonly Attribute[],
): Promise<void> {
  await setOn(volume, volume.placement(ino).primary, ino, attributes);
  await updateBackupsOf(volume, ino);
}

export const inodeAttribute = (inode: Inode): Attribute => withValue(INODE_ATTRIBUTE, encodeInode(inode));

function placementOf(volume: Volume, ino: bigint, { mode }: Inode, layouts: LayoutBytes): Placement {
  const own = layouts[governingKind(typeOfMode(mode))];
  return placementBy(volume, ino, own && decodeLayoutAttribute(own, volume.members.length));
}

/** Give `layouts` only if the components have their full length: the backup inodes then need no look at them. */
export async function writeInode(
  volume: Volume,
  ino: bigint,
  inode: Inode,
  layouts?: LayoutBytes,
): Promise<void> {
  const attribute = inodeAttribute(inode);
  const { primary, backups } = volume.placement(ino);
  if (!layouts) return writeAttributes(volume, ino, [attribute]);
  await setOn(volume, primary, ino, [attribute, ...layoutAttributes(layouts)]);
  if (backups.length === 0) return;
  const size = typeOfMode(inode.mode) === FileType.file ? inode.size : 0n;
  const components = new Components(
    volume,
    ino,
    placementOf(volume, ino, inode, layouts),
    volume.members.map(() => size),
  );
  const facts = { lengths: "full", endsInData: await endsInData(new FileData(components, size)) } as const;
  await setOn(volume, backups, ino, [backupAttribute(ino, { inode: attribute.value, layouts, ...facts })]);
}

/**
 * Makes the empty components, with the inode, its layouts and its backup inodes. Fill them through
 * `writeData`. `content` is what will be written, where that is at hand.
 */
export async function createNode(
  volume: Volume,
  ino: bigint,
  inode: Inode,
  layouts: LayoutBytes = {},
  content?: Buffer,
): Promise<FileData> {
  const { primary, backups } = volume.placement(ino);
  const placement = placementOf(volume, ino, inode, layouts);
  const attribute = inodeAttribute(inode);
  const isFile = typeOfMode(inode.mode) === FileType.file;
  const lengths = content || inode.size === 0n || !isFile ? "full" : undefined;
  const backup: BackupInode = {
    inode: attribute.value,
    layouts,
    lengths,
    endsInData: isFile && !!content?.at(-1),
  };
  const onPrimary = [attribute, ...layoutAttributes(layouts)];
  const asBackup = backups.length > 0 ? [backupAttribute(ino, backup)] : [];
  const attributesOn = (device: number) => {
    if (primary.includes(device)) return onPrimary;
    return backups.includes(device) ? asBackup : [];
  };
  // An explicit layout may leave out the devices that keep the inode and its backups.
  const isByTable = placement === volume.placement(ino);
  const devices = isByTable
    ? placement.devices
    : [...new Set([...primary, ...backups, ...placement.devices])];
  await settleAll(
    devices.map((device) => volume.osd(device).create(volume.pid, objectIdOf(ino), attributesOn(device))),
  );
  const emptyLengths = volume.members.map(() => 0n);
  return new FileData(new Components(volume, ino, placement, emptyLengths), inode.size);
}

/** The primary copies go last, so that what an interruption leaves still has its inode. */
export async function removeObject(volume: Volume, { ino, components }: StoredObject): Promise<void> {
  const { primary } = volume.placement(ino);
  for (const onPrimary of [false, true]) {
    for (const [device, component] of components.entries()) {
      if (component && primary.includes(device) === onPrimary)
        await volume.osd(device).remove(volume.pid, component.id);
    }
    await volume.flush();
  }
}
