import { FormatError } from "../../format/errors.js";
import { FileType, typeName, typeOfMode } from "../../format/file-type.js";
import { INODE_ATTRIBUTE, objectIdOf, PAGE_SIZE } from "../../format/ids.js";
import { hasStrayDeviceBits, inlineTarget, inodeStruct } from "../../format/inode.js";
import { UnknownLayoutError } from "../../format/layout-attribute.js";
import type { AttributeId } from "../../osd/osd.js";
import { EMPTY, isZero, sameBytes } from "../../util/bytes.js";
import { printable } from "../../util/text.js";
import {
  governingKind,
  LAYOUT_KINDS,
  type LayoutKind,
  layoutAttributes,
  layoutSlot,
} from "../../volume/data/layouts.js";
import { findMismatches } from "../../volume/data/mismatches.js";
import { type Diagnosis, describeGuess } from "../../volume/evidence/diagnosis.js";
import { bytesOfLayouts } from "../../volume/evidence/layout-copies.js";
import { bestReading, settle } from "../../volume/evidence/voting.js";
import { OBJECT_ATTRIBUTES, Slot } from "../../volume/members/objects.js";
import type { Volume } from "../../volume/members/volume.js";
import { readTarget } from "../../volume/tree/open-node.js";
import { inodeAttribute, writeAttributes, writeInode } from "../../volume/tree/write-node.js";
import { type Finding, finding } from "../finding.js";

/** The primary copies of the object on which the attribute is not `bytes`. `own` is what each has instead. */
function differingCopies(
  volume: Volume,
  { object }: Diagnosis,
  slot: number,
  id: AttributeId,
  bytes: Buffer,
) {
  const { ino, components } = object;
  return volume
    .placement(ino)
    .primary.filter((device) => components[device] && !sameBytes(components[device].attributes[slot], bytes))
    .map((device) => ({
      own: components[device]?.attributes[slot],
      ino,
      device: volume.nameOf(device),
      fix: () => volume.osd(device).setAttributes(volume.pid, objectIdOf(ino), [{ ...id, value: bytes }]),
    }));
}

/** Whether the data would still be found if this damaged layout attribute were removed. */
function canDropLayout(volume: Volume, diagnosis: Diagnosis, kind: LayoutKind): boolean {
  const { object, type, stored, dataEnd } = diagnosis;
  const placesNothing = kind !== governingKind(type) || volume.members.length === 1 || dataEnd === 0n;
  if (placesNothing) return true;
  const { placement } = diagnosis.data.components;
  const hasDataOutsideMap = object.components.some(
    (component, device) => component?.length && placement.columnOn(device) < 0,
  );
  return !hasDataOutsideMap && dataEnd === stored?.inode.size;
}

export function* layoutFindings(volume: Volume, diagnosis: Diagnosis): Generator<Finding> {
  const { object, layouts, stored } = diagnosis;
  const isInodeFromElsewhere = stored && stored.origin !== "primary";
  for (const kind of LAYOUT_KINDS) {
    if (!layouts[kind]) continue;
    const { layout, bytes, device } = layouts[kind];
    // Restoring the inode restores its valid layouts too.
    if (isInodeFromElsewhere && !(layout instanceof FormatError)) continue;
    const where = { ino: object.ino, device: volume.nameOf(device) };
    const id = OBJECT_ATTRIBUTES[layoutSlot(kind)];
    if (layout instanceof UnknownLayoutError) {
      yield finding("layout-unknown", { kind, id: layout.generatingFunction }, where);
    } else if (layout instanceof FormatError) {
      const fix = () => writeAttributes(volume, object.ino, [{ ...id, value: EMPTY }]);
      const noRepair =
        "its data does not lie where the table's map puts it, and only this attribute knew where";
      yield finding(
        "layout-damaged",
        { kind, reason: `${layout.field}: ${layout.reason}` },
        { ...where, ...(canDropLayout(volume, diagnosis, kind) ? { fix } : { noRepair }) },
      );
    } else {
      if (layout.kind === "explicit") yield finding("layout-explicit", { kind }, where);
      for (const { own, ...copy } of differingCopies(volume, diagnosis, layoutSlot(kind), id, bytes)) {
        yield finding(
          "layout-mirrors-differ",
          { kind, chosen: where.device },
          { ...copy, preen: !own, discards: !!own, basis: own ? "guess" : "fact" },
        );
      }
    }
  }
}

/**
 * Makes the parity cover the data past `oldSize`, before the file grows to hold it. Parity leaves out what lies
 * past the size, unless the only thing lost was the update of the size.
 */
async function coverGrowth({ data }: Diagnosis, oldSize: bigint): Promise<void> {
  for await (const mismatch of findMismatches(data)) {
    const bytesWithinOldSize = (slot: number) =>
      Math.max(0, Number(oldSize - mismatch.fileOffset - BigInt(slot) * data.geometry.unit));
    if (bytesWithinOldSize(mismatch.dataWidth - 1) >= PAGE_SIZE) continue;
    const dropsNewData = (slot: number, bytes: Buffer) =>
      bytesWithinOldSize(slot) < PAGE_SIZE && isZero(bytes.subarray(bytesWithinOldSize(slot)));
    const verdict = bestReading(mismatch, (slot, bytes) => -Number(dropsNewData(slot, bytes)));
    await settle(data, mismatch, verdict);
  }
  await data.components.volume.flush();
}

export const isPrimaryAway = (volume: Volume, ino: bigint): boolean =>
  volume.placement(ino).primary.some((device) => !volume.members[device]);

/** The repair loses nothing if there is no inode to overwrite, and the data has the size that the backup gives. */
function restoreFromBackup(volume: Volume, diagnosis: Diagnosis, links: number): Finding {
  const { object, inode, layouts, stored, type } = diagnosis;
  const { ino } = object;
  const { primary } = volume.placement(ino);
  const attributes = [inodeAttribute({ ...inode, links }), ...layoutAttributes(bytesOfLayouts(layouts))];
  const matchesBackup = type === FileType.directory || inode.size === stored?.inode.size;
  const where = {
    ino,
    device: volume.nameOf(primary[0] as number),
    fix: () => writeAttributes(volume, ino, attributes),
    repair: `restore it from its backup on ${volume.nameOf(stored?.device ?? 0)}${matchesBackup ? "" : ", with the size that the data shows"}`,
  };
  const hasPrimaryInode = primary.some((device) => object.components[device]?.attributes[Slot.inode]);
  if (hasPrimaryInode) return finding("inode-damaged", undefined, where);
  const basis = matchesBackup ? "fact" : "guess";
  return finding("inode-missing", { guess: describeGuess(diagnosis) }, { ...where, preen: true, basis });
}

/** The gravest fault of the inode itself. Its repair corrects the others too. */
async function inodeFault(volume: Volume, diagnosis: Diagnosis, links: number): Promise<Finding | undefined> {
  const { object, stored, inode, type, dataEnd } = diagnosis;
  const { ino } = object;
  const { primary } = volume.placement(ino);
  const device = volume.nameOf(stored?.device ?? (primary[0] as number));
  const guess = describeGuess(diagnosis);
  if (!stored) {
    if (isPrimaryAway(volume, ino)) return undefined;
    return finding(
      "inode-missing",
      { guess },
      { ino, device, fix: () => writeInode(volume, ino, { ...inode, links }) },
    );
  }
  const { size, mode, flags, padding } = stored.inode;
  const fix = async () => {
    if (type === FileType.file && size < inode.size) await coverGrowth(diagnosis, size);
    await writeInode(volume, ino, inode);
  };
  const where = { ino, device, fix };
  if (stored.bytes.length !== inodeStruct.size)
    return finding("inode-wrong-length", { length: stored.bytes.length }, where);
  if (typeOfMode(mode) !== type)
    return finding(
      "inode-wrong-type",
      { mode, guess },
      { ...where, hidesNames: typeOfMode(mode) === FileType.directory || undefined },
    );
  if (
    type === FileType.symlink &&
    (size !== inode.size || !sameBytes(inlineTarget(inode), inlineTarget(stored.inode)))
  ) {
    return finding("symlink-damaged", { size, target: printable(await readTarget(diagnosis)) }, where);
  }
  if (type === FileType.file && size < inode.size)
    return finding("data-past-size", { size, end: inode.size }, where);
  if (type !== FileType.directory && size !== inode.size) {
    return finding("inode-wrong-size", { size, type: typeName(type), right: inode.size }, where);
  }
  if (flags !== 0 || padding !== 0 || hasStrayDeviceBits(stored.inode))
    return finding("inode-unused-set", undefined, where);
  if (type === FileType.symlink && inlineTarget(inode) && dataEnd > 0n)
    return finding("symlink-stray-data", { end: dataEnd }, { ino, device });
  return undefined;
}

/**
 * The check recomputes link counts and directory sizes, so overwriting a copy that differs only in these
 * loses nothing.
 */
function differsOnlyInCounts(copy: Buffer, { stored, type }: Diagnosis): boolean {
  if (!stored || copy.length !== inodeStruct.size) return false;
  const { links, size } = stored.inode;
  const counts = type === FileType.directory ? { links, size } : { links };
  return inodeStruct.encode({ ...inodeStruct.decode(copy), ...counts }).equals(stored.bytes);
}

/** `links` is the count to give an inode that has to be made up. */
export async function inodeFindings(volume: Volume, diagnosis: Diagnosis, links: number): Promise<Finding[]> {
  const { stored, choice } = diagnosis;
  if (stored && stored.origin !== "primary")
    return isPrimaryAway(volume, diagnosis.object.ino) ? [] : [restoreFromBackup(volume, diagnosis, links)];
  const copies = stored ? differingCopies(volume, diagnosis, Slot.inode, INODE_ATTRIBUTE, stored.bytes) : [];
  const found = copies.map(({ own, ...copy }) => {
    const chosen = volume.nameOf(stored?.device ?? 0);
    const facts = own
      ? { state: "differs", chosen, reason: choice?.reason ?? "it is the one that is read" }
      : { state: "is missing", chosen, reason: "it is the one that is left" };
    const preen = !own || differsOnlyInCounts(own, diagnosis);
    return finding("inode-mirrors-differ", facts, {
      ...copy,
      preen,
      discards: !preen,
      basis: preen ? "fact" : (choice?.basis ?? "guess"),
    });
  });
  const fault = await inodeFault(volume, diagnosis, links);
  return fault ? [...found, fault] : found;
}
