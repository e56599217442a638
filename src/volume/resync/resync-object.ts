import { FileType } from "../../format/file-type.js";
import { objectIdOf } from "../../format/ids.js";
import { encodeInode } from "../../format/inode.js";
import { ensureObject, withValue } from "../../osd/objects.js";
import type { Attribute, ObjectInfo } from "../../osd/osd.js";
import { EMPTY, sameBytes } from "../../util/bytes.js";
import { Components } from "../data/components.js";
import { LAYOUT_KINDS, layoutSlot } from "../data/layouts.js";
import { fillComponent, type OnWrite } from "../data/rebuild.js";
import { type Diagnosis, firstLossOf } from "../evidence/diagnosis.js";
import { OBJECT_ATTRIBUTES, Slot } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { WRITE_HOLE } from "../tree/member-doubts.js";
import { backupOn } from "../tree/write-backups.js";
import { outvoteSources, type ResyncDoubt, resyncData } from "./resync-data.js";

/** The attributes of a primary copy that differ from the diagnosis. An inode that only this member has stays. */
function primaryAttributes(
  diagnosis: Diagnosis,
  own: ObjectInfo | undefined,
  links: number | undefined,
): Attribute[] {
  const { stored, inode, type, layouts } = diagnosis;
  if (!stored) return [];
  const hasData = type === FileType.file || type === FileType.directory;
  const { size } = hasData && firstLossOf(diagnosis) === undefined ? inode : stored.inode;
  const inodeBytes =
    stored.origin === "primary"
      ? stored.bytes
      : encodeInode({ ...stored.inode, size, links: links ?? stored.inode.links });
  const wanted = [
    { slot: Slot.inode, value: inodeBytes },
    ...LAYOUT_KINDS.map((kind) => ({ slot: layoutSlot(kind), value: layouts[kind]?.bytes })),
  ];
  return wanted
    .filter(({ slot, value }) => !sameBytes(own?.attributes[slot], value))
    .map(({ slot, value }) => withValue(OBJECT_ATTRIBUTES[slot], value ?? EMPTY));
}

interface ResyncObjectOptions {
  onWrite?: OnWrite;
  /** Further attributes to set on the object. */
  attributes?: Attribute[];
  /** The link count to write, if the inode does not come from a primary copy. */
  links?: number;
}

/**
 * Brings the object on the stale member `device` in line with `diagnosis`, which was made without that member.
 * What only that member has stays.
 */
export async function resyncObject(
  volume: Volume,
  diagnosis: Diagnosis,
  device: number,
  { onWrite, attributes: further = [], links }: ResyncObjectOptions = {},
): Promise<ResyncDoubt | undefined> {
  const { object, data } = diagnosis;
  const { placement } = data.components;
  const osd = volume.osd(device);
  const oid = objectIdOf(object.ino);
  const own = object.outdated?.[device];
  const isPrimary = volume.placement(object.ino).primary.includes(device);
  const column = placement.columnOn(device);
  const backup = await backupOn(volume, diagnosis, device);
  if (column < 0 && !isPrimary && backup.length === 0) return undefined;
  const attributes = [...further, ...backup, ...(isPrimary ? primaryAttributes(diagnosis, own, links) : [])];
  if (!own) await osd.create(volume.pid, oid, attributes);
  if (own?.records) await ensureObject(osd, volume.pid, oid);
  if (own && attributes.length > 0) {
    await osd.setAttributes(volume.pid, oid, attributes);
    // Once the old data is gone, nothing shows that an old size is too large.
    if (isPrimary && diagnosis.stored?.origin !== "primary") await osd.flush();
  }
  if (column < 0) return undefined;
  const lengths = volume.members.map((_, at) => (at === device ? (own?.length ?? 0n) : undefined));
  const target = new Components(volume, object.ino, placement, lengths);
  // With nothing there to compare, and nothing in doubt, it only has to be filled.
  const isPlain = !own && diagnosis.holeInDoubt === undefined && firstLossOf(diagnosis) === undefined;
  const isFilled = isPlain && (await fillComponent(data, device, { target, onWrite }));
  const doubt = await (isFilled
    ? outvoteSources(data, target, device)
    : resyncData(diagnosis, target, device, onWrite));
  if (doubt) return doubt;
  const isFromParity = placement.geometry.parity > 0 && data.components.lengthOf(column) === undefined;
  const mayHaveWriteHole = isFromParity && volume.interruptedMount?.wasWriting(object.ino);
  return mayHaveWriteHole ? { isLoss: true, reason: WRITE_HOLE } : undefined;
}
