import { attempt, FormatError } from "../../format/errors.js";
import {
  decodeLayoutAttribute,
  type LayoutAttribute,
  UnknownLayoutError,
} from "../../format/layout-attribute.js";
import { type LayoutBytes, type LayoutKind, layoutSlot } from "../data/layouts.js";
import type { StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { readBackup } from "./backup-inodes.js";
import type { InodeCopy } from "./inode-copies.js";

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
  const { primary } = volume.placement(object.ino);
  const decoded = (device: number, bytes: Buffer | undefined) =>
    bytes
      ? [{ bytes, device, layout: attempt(() => decodeLayoutAttribute(bytes, volume.members.length)) }]
      : [];
  const found = origin === "outdated" ? (object.outdated ?? []) : object.components;
  const copies = primary.flatMap((device) => decoded(device, found[device]?.attributes[layoutSlot(kind)]));
  const backup = origin === "backup" && copies.length === 0 ? readBackup(volume, object) : undefined;
  if (backup) return decoded(backup.device, backup.layouts[kind])[0];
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

export const hasUnknownLayout = ({ file, directory }: StoredLayouts): boolean =>
  file?.layout instanceof UnknownLayoutError || directory?.layout instanceof UnknownLayoutError;
