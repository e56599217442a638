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

/** The attributes at home that differ from the diagnosis. An inode that only this member has stays. */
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
    [Slot.inode, inodeBytes],
    ...LAYOUT_KINDS.map((kind) => [layoutSlot(kind), layouts[kind]?.bytes] as const),
  ] as const;
  return wanted.flatMap(([slot, value]) =>
    sameBytes(own?.attributes[slot], value) ? [] : withValue(OBJECT_ATTRIBUTES[slot], value ?? EMPTY),
  );
}

/**
 * Makes the object on `device`, which `volume` has as out of date, what `diagnosis` says without that member.
 * What only that member has stays.
 */
export async function resyncObject(
  volume: Volume,
  diagnosis: Diagnosis,
  device: number,
  {
    onWrite = undefined as OnWrite | undefined,
    attributes: further = [] as Attribute[],
    links = undefined as number | undefined,
  } = {},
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
  const isFromParity = placement.geometry.parity > 0 && data.components.lengthOf(column) === undefined;
  return (
    doubt ??
    (isFromParity && volume.interruptedMount?.wasWriting(object.ino)
      ? { isLoss: true, reason: WRITE_HOLE }
      : undefined)
  );
}
