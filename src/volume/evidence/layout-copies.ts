import { attempt, FormatError } from "../../format/errors.js";
import { FileType } from "../../format/file-type.js";
import { objectIdOf } from "../../format/ids.js";
import {
  decodeLayoutAttribute,
  type LayoutAttribute,
  UnknownLayoutError,
} from "../../format/layout-attribute.js";
import type { Attribute } from "../../osd/osd.js";
import { Geometry } from "../../raid/geometry.js";
import { Placement } from "../../raid/placement.js";
import { OBJECT_ATTRIBUTES, Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import type { InodeCopy } from "./inode-copies.js";
import { readSpare } from "./spares.js";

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

export interface StoredLayout {
  bytes: Buffer;
  device: number;
  layout: LayoutAttribute | FormatError;
}

export type StoredLayouts = Record<LayoutKind, StoredLayout | undefined>;

/** Of mirrors a valid copy counts, and failing that one of an unknown function. */
function readLayout(
  volume: Volume,
  object: StoredObject,
  kind: LayoutKind,
  origin: InodeCopy["origin"] | undefined,
): StoredLayout | undefined {
  const { home } = volume.placement(object.ino);
  const decoded = (device: number, bytes: Buffer | undefined) =>
    bytes
      ? [{ bytes, device, layout: attempt(() => decodeLayoutAttribute(bytes, volume.members.length)) }]
      : [];
  const found = origin === "outdated" ? (object.outdated ?? []) : object.components;
  const copies = home.flatMap((device) => decoded(device, found[device]?.attributes[layoutSlot(kind)]));
  const spare = origin === "spare" && copies.length === 0 ? readSpare(volume, object) : undefined;
  if (spare) return decoded(spare.device, spare.layouts[kind])[0];
  const votes = ({ bytes }: StoredLayout) => copies.filter((other) => other.bytes.equals(bytes)).length;
  const rank = ({ layout }: StoredLayout) =>
    layout instanceof UnknownLayoutError ? 1 : layout instanceof FormatError ? 2 : 0;
  return copies.sort((a, b) => rank(a) - rank(b) || votes(b) - votes(a))[0];
}

/** They come from where the inode does. */
export function readLayouts(
  volume: Volume,
  object: StoredObject,
  origin?: InodeCopy["origin"],
): StoredLayouts {
  return {
    file: readLayout(volume, object, "file", origin),
    directory: readLayout(volume, object, "directory", origin),
  };
}

export const bytesOfLayouts = ({ file, directory }: StoredLayouts): LayoutBytes => ({
  file: file?.bytes,
  directory: directory?.bytes,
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

export const hasUnknownLayout = ({ file, directory }: StoredLayouts): boolean =>
  file?.layout instanceof UnknownLayoutError || directory?.layout instanceof UnknownLayoutError;
