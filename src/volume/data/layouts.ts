import { FormatError } from "../../format/errors.js";
import { FileType } from "../../format/file-type.js";
import { objectIdOf } from "../../format/ids.js";
import type { LayoutAttribute } from "../../format/layout-attribute.js";
import type { Attribute } from "../../osd/osd.js";
import { Geometry } from "../../raid/geometry.js";
import { Placement } from "../../raid/placement.js";
import { OBJECT_ATTRIBUTES, Slot } from "../members/objects.js";
import type { Volume } from "../members/volume.js";

export type LayoutKind = "file" | "directory";
export const LAYOUT_KINDS: readonly LayoutKind[] = ["file", "directory"];
export const layoutSlot = (kind: LayoutKind): 1 | 2 =>
  kind === "file" ? Slot.fileLayout : Slot.directoryLayout;

/** An inode's layout attributes, as they are stored. */
export type LayoutBytes = Partial<Record<LayoutKind, Buffer>>;

export const layoutAttributes = (layouts: LayoutBytes): Attribute[] =>
  LAYOUT_KINDS.flatMap((kind) => {
    const value = layouts[kind];
    return value ? { ...OBJECT_ATTRIBUTES[layoutSlot(kind)], value } : [];
  });

/** The attribute that places the inode's own bytes. The other one is only there to be inherited. */
export function governingKind(type: FileType): LayoutKind {
  return type === FileType.directory || type === FileType.symlink ? "directory" : "file";
}

export function placementBy(
  volume: Volume,
  ino: bigint,
  layout: LayoutAttribute | FormatError | undefined,
): Placement {
  return layout instanceof FormatError || layout?.kind !== "explicit"
    ? volume.placement(ino)
    : Placement.explicit(new Geometry(layout.dataMap), objectIdOf(ino), layout.devices);
}
