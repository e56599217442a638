import { attempt, FormatError } from "../format/errors.js";
import { FileType, typeName } from "../format/file-type.js";
import { objectIdOf } from "../format/ids.js";
import {
  decodeLayoutAttribute,
  encodeLayoutAttribute,
  type LayoutAttribute,
  UnknownLayoutError,
} from "../format/layout-attribute.js";
import { ensureObject } from "../osd/objects.js";
import type { Geometry } from "../raid/geometry.js";
import type { Placement } from "../raid/placement.js";
import { EMPTY } from "../util/bytes.js";
import { ExofsError, UsageError } from "../util/errors.js";
import { printable } from "../util/text.js";
import {
  governingKind,
  LAYOUT_KINDS,
  type LayoutKind,
  layoutSlot,
  placementBy,
} from "../volume/data/layouts.js";
import { wordsFor } from "../volume/members/advice.js";
import { inNewGeneration } from "../volume/members/generations.js";
import { OBJECT_ATTRIBUTES } from "../volume/members/objects.js";
import type { Volume } from "../volume/members/volume.js";
import { withVolume } from "../volume/open.js";
import { findSubject, type SubjectOptions } from "../volume/path-lookup.js";
import type { Node, Subject } from "../volume/tree/node.js";
import { writeAttributes } from "../volume/tree/write-node.js";

export interface SetLayoutOptions extends SubjectOptions {
  layout: LayoutAttribute;
  /** Default: the attribute that places the inode's own bytes. */
  kind?: LayoutKind;
  /** Allows a layout with which Linux will not open the inode. */
  force?: boolean;
}

export interface ClearLayoutOptions extends SubjectOptions {
  /** Default: both. */
  kind?: LayoutKind;
}

export interface LayoutChange {
  path: Buffer;
  ino: bigint;
  /** The attributes that were set, or that were there to be removed. */
  kinds: LayoutKind[];
}

/** What decides where a byte lies, apart from the devices, as text that can be compared. */
function shapeOf({ level, unit, width, groups, map }: Geometry): string {
  const doesDepthMatter = map.groupWidth !== 0 && (groups > 1 || level > 4);
  return String([level, unit, width, groups, doesDepthMatter ? map.groupDepth : 0]);
}

/** Whether both put the first `length` bytes, with their mirrors and parity, in the same places. */
function placesAlike(a: Placement, b: Placement, length: bigint): boolean {
  const hasSameDevices = (column: number) =>
    String(a.copiesOf(column).toSorted()) === String(b.copiesOf(column).toSorted());
  const usesOnlyFirstColumn = ({ parity, columns, unit }: Geometry) =>
    parity === 0 && (columns === 1 || length <= unit);
  if (usesOnlyFirstColumn(a.geometry) && usesOnlyFirstColumn(b.geometry)) return hasSameDevices(0);
  return (
    shapeOf(a.geometry) === shapeOf(b.geometry) && a.columns.every((_, column) => hasSameDevices(column))
  );
}

/** Refuses a placement under which the existing data would no longer be found. */
function refuseStranding({ node, path }: Subject, placement: Placement): void {
  const { data, type, diagnosis } = node;
  const lengths =
    diagnosis?.object.components.map((component) => component?.length) ?? data.components.lengths;
  if (!lengths.some(Boolean)) return;
  const old = diagnosis?.layouts[governingKind(type)]?.layout;
  const liesElsewhere = lengths.some(
    (length, device) => length && data.components.placement.columnOn(device) < 0,
  );
  const isOldPlacementUnknown =
    old instanceof UnknownLayoutError || (old instanceof FormatError && liesElsewhere);
  if (!isOldPlacementUnknown && placesAlike(data.components.placement, placement, data.size)) return;
  throw new ExofsError(
    `${printable(path)}: the change would strand its data, which lies by the layout that it has`,
    {
      hint: "Only what is empty can change its layout. exofs extract and mkfs.exofs --rootdir move a volume to another.",
    },
  );
}

function requireAlterable(volume: Volume, { node, path }: Subject): void {
  if (volume.missing.length > 0)
    throw new ExofsError(`device ${volume.missing[0]} of the volume is missing`, {
      hint: "Name every member.",
    });
  if (volume.interruptedMount)
    throw new ExofsError("the volume was not unmounted cleanly", {
      hint: `Recover it first:\nexofs-fsck -p ${wordsFor(volume)}`,
    });
  if (node.diagnosis && (!node.diagnosis.stored || node.data.components.lostColumns.length > 0))
    throw new ExofsError(`${printable(path)} is damaged`, {
      hint: "Repair the volume with exofs-fsck first.",
    });
}

/**
 * Without `layout`, it removes the attributes. The objects are made first, so that no layout points to a
 * missing one.
 */
async function writeLayout(
  volume: Volume,
  subject: Subject,
  kinds: LayoutKind[],
  layout?: LayoutAttribute,
): Promise<LayoutChange> {
  const { ino, type } = subject.node;
  requireAlterable(volume, subject);
  if (kinds.includes(governingKind(type))) {
    const placement = placementBy(volume, ino, layout);
    refuseStranding(subject, placement);
    for (const device of placement.devices)
      await ensureObject(volume.osd(device), volume.pid, objectIdOf(ino));
    await volume.flush();
  }
  const value = layout ? encodeLayoutAttribute(layout) : EMPTY;
  await writeAttributes(
    volume,
    ino,
    kinds.map((kind) => ({ ...OBJECT_ATTRIBUTES[layoutSlot(kind)], value })),
  );
  return { path: subject.path, ino, kinds };
}

function validate(
  volume: Volume,
  { type }: Node,
  kind: LayoutKind,
  { layout, force }: SetLayoutOptions,
): void {
  if (volume.version === 0)
    throw new ExofsError("format version 0 has no layout attributes", {
      hint: "mkfs.exofs --upgrade converts the volume.",
    });
  const decoded = attempt(() => decodeLayoutAttribute(encodeLayoutAttribute(layout), volume.members.length));
  if (decoded instanceof FormatError) throw new UsageError(decoded.message);
  if (type !== FileType.directory && kind !== governingKind(type))
    throw new UsageError(`the ${kind} layout means nothing on a ${typeName(type)}`);
  if (layout.kind === "explicit" && !force)
    throw new UsageError("Linux will not open an inode with an explicit layout", {
      hint: "--force sets it all the same, for use with these tools.",
    });
}

/** Sets a layout attribute. No data is moved, so a change of where existing data belongs is refused. */
export function setLayout(options: SetLayoutOptions): Promise<LayoutChange> {
  return withVolume({ ...options, write: true }, async ({ volume }) => {
    const subject = await findSubject(volume, options);
    const kind = options.kind ?? governingKind(subject.node.type);
    validate(volume, subject.node, kind, options);
    return inNewGeneration(volume, (written) => writeLayout(written, subject, [kind], options.layout));
  });
}

export function clearLayout(options: ClearLayoutOptions): Promise<LayoutChange> {
  return withVolume({ ...options, write: true }, async ({ volume }) => {
    const subject = await findSubject(volume, options);
    const { node, path } = subject;
    const wanted = LAYOUT_KINDS.filter((kind) => (options.kind ?? kind) === kind);
    const kinds = wanted.filter((kind) => node.diagnosis?.layouts[kind]);
    return kinds.length > 0
      ? inNewGeneration(volume, (written) => writeLayout(written, subject, kinds))
      : { path, ino: node.ino, kinds };
  });
}
