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

/** Lower is better. An unknown layout function may be valid, so it beats a damaged attribute. */
function rankOf({ layout }: StoredLayout): number {
  if (layout instanceof UnknownLayoutError) return 1;
  return layout instanceof FormatError ? 2 : 0;
}

/** Where mirrors differ, the best by `rankOf` counts, and among those the most common. */
function readLayout(
  volume: Volume,
  object: StoredObject,
  kind: LayoutKind,
  origin: InodeCopy["origin"] | undefined,
): StoredLayout | undefined {
  const { primary } = volume.placement(object.ino);
  const decode = (device: number, bytes: Buffer | undefined): StoredLayout | undefined =>
    bytes && { bytes, device, layout: attempt(() => decodeLayoutAttribute(bytes, volume.members.length)) };
  const found = origin === "outdated" ? (object.outdated ?? []) : object.components;
  const copies = primary
    .map((device) => decode(device, found[device]?.attributes[layoutSlot(kind)]))
    .filter((copy) => copy !== undefined);
  const backup = origin === "backup" && copies.length === 0 ? readBackup(volume, object) : undefined;
  if (backup) return decode(backup.device, backup.layouts[kind]);
  const votes = ({ bytes }: StoredLayout) => copies.filter((other) => other.bytes.equals(bytes)).length;
  return copies.sort((a, b) => rankOf(a) - rankOf(b) || votes(b) - votes(a))[0];
}

/** Both layout attributes, from the same `origin` as the inode. */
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
