import { FormatError } from "../../format/errors.js";
import { FileType, typeName, typeOfMode } from "../../format/file-type.js";
import { INODE_ATTRIBUTE, objectIdOf, PAGE_SIZE } from "../../format/ids.js";
import { inlineTarget, inodeStruct } from "../../format/inode.js";
import { UnknownLayoutError } from "../../format/layout-attribute.js";
import type { AttributeId } from "../../osd/osd.js";
import { EMPTY, isZero, sameBytes } from "../../util/bytes.js";
import { printable } from "../../util/text.js";
import { governingKind, LAYOUT_KINDS, layoutAttributes, layoutSlot } from "../../volume/data/layouts.js";
import { findMismatches } from "../../volume/data/mismatches.js";
import { type Diagnosis, describeGuess } from "../../volume/evidence/diagnosis.js";
import { bytesOfLayouts } from "../../volume/evidence/layout-copies.js";
import { bestReading, settle } from "../../volume/evidence/voting.js";
import { OBJECT_ATTRIBUTES, Slot } from "../../volume/members/objects.js";
import type { Volume } from "../../volume/members/volume.js";
import { readTarget } from "../../volume/tree/open-node.js";
import { inodeAttribute, writeAttributes, writeInode } from "../../volume/tree/write-node.js";
import { type Finding, finding } from "../finding.js";

/** The home copies of the object whose attribute is not `bytes`, each with the repair. */
function strayCopies(volume: Volume, { object }: Diagnosis, slot: number, id: AttributeId, bytes: Buffer) {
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

export function* layoutFindings(volume: Volume, diagnosis: Diagnosis): Generator<Finding> {
  const { object, layouts, type, stored, dataEnd } = diagnosis;
  for (const kind of LAYOUT_KINDS) {
    if (
      !layouts[kind] ||
      (stored && stored.origin !== "primary" && !(layouts[kind].layout instanceof FormatError))
    )
      continue;
    const { layout, bytes, device } = layouts[kind];
    const where = { ino: object.ino, device: volume.nameOf(device) };
    const id = OBJECT_ATTRIBUTES[layoutSlot(kind)];
    if (layout instanceof UnknownLayoutError) {
      yield finding("layout-unknown", { kind, id: layout.generatingFunction }, where);
    } else if (layout instanceof FormatError) {
      const { placement } = diagnosis.data.components;
      const isOutside = object.components.some(
        (component, index) => component?.length && placement.columnOn(index) < 0,
      );
      const fits =
        kind !== governingKind(type) ||
        volume.members.length === 1 ||
        (!isOutside && dataEnd === stored?.inode.size) ||
        dataEnd === 0n;
      const fix = () => writeAttributes(volume, object.ino, [{ ...id, value: EMPTY }]);
      const noRepair =
        "its data does not lie where the table's map puts it, and only this attribute knew where";
      yield finding(
        "layout-damaged",
        { kind, reason: `${layout.field}: ${layout.reason}` },
        { ...where, ...(fits ? { fix } : { noRepair }) },
      );
    } else {
      if (layout.kind === "explicit") yield finding("layout-explicit", { kind }, where);
      for (const { own, ...copy } of strayCopies(volume, diagnosis, layoutSlot(kind), id, bytes)) {
        yield finding(
          "layout-mirrors-differ",
          { kind, chosen: where.device },
          { ...copy, preen: !own, discards: !!own, basis: own ? "guess" : "fact" },
        );
      }
    }
  }
}

/** Parity left out what lay past the size, unless only the update of the size was lost. */
async function coverGrowth({ data }: Diagnosis, oldSize: bigint): Promise<void> {
  for await (const mismatch of findMismatches(data)) {
    const keptOf = (slot: number) =>
      Math.max(0, Number(oldSize - mismatch.fileOffset - BigInt(slot) * data.geometry.unit));
    if (keptOf(mismatch.dataWidth - 1) >= PAGE_SIZE) continue;
    const dropsData = (slot: number, bytes: Buffer) =>
      keptOf(slot) < PAGE_SIZE && isZero(bytes.subarray(keptOf(slot)));
    await settle(
      data,
      mismatch,
      bestReading(mismatch, (slot, bytes) => -Number(dropsData(slot, bytes))),
    );
  }
  await data.components.volume.flush();
}

export const isPrimaryAway = (volume: Volume, ino: bigint): boolean =>
  volume.placement(ino).primary.some((device) => !volume.members[device]);

/** It loses nothing where there is no inode to overwrite, and the data is as the spare says. */
function restoreFromBackup(volume: Volume, diagnosis: Diagnosis, links: number): Finding {
  const { object, inode, layouts, stored, type } = diagnosis;
  const { ino } = object;
  const { primary } = volume.placement(ino);
  const attributes = [inodeAttribute({ ...inode, links }), ...layoutAttributes(bytesOfLayouts(layouts))];
  const isAsBackup = type === FileType.directory || inode.size === stored?.inode.size;
  const where = {
    ino,
    device: volume.nameOf(primary[0] as number),
    fix: () => writeAttributes(volume, ino, attributes),
    repair: `restore it from its backup on ${volume.nameOf(stored?.device ?? 0)}${isAsBackup ? "" : ", with the size that the data shows"}`,
  };
  return primary.some((device) => object.components[device]?.attributes[Slot.inode])
    ? finding("inode-damaged", undefined, where)
    : finding(
        "inode-missing",
        { guess: describeGuess(diagnosis) },
        { ...where, preen: true, basis: isAsBackup ? "fact" : "guess" },
      );
}

/** The gravest fault of the inode itself. Its repair mends the others too. */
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
  if (flags !== 0 || padding !== 0) return finding("inode-unused-set", undefined, where);
  return type === FileType.symlink && inlineTarget(inode) && dataEnd > 0n
    ? finding("symlink-stray-data", { end: dataEnd }, { ino, device })
    : undefined;
}

/** A check works the link count and a directory's size out anew, so choosing between two of them loses nothing. */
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
  const copies = stored ? strayCopies(volume, diagnosis, Slot.inode, INODE_ATTRIBUTE, stored.bytes) : [];
  const found = copies.map(({ own, ...copy }) => {
    const chosen = volume.nameOf(stored?.device ?? 0);
    const facts = own
      ? { state: "differs", chosen, reason: choice?.reason ?? "it is the one that is read" }
      : { state: "is missing", chosen, reason: "it is there" };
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
