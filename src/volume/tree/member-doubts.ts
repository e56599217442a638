import { decodedOrUndefined } from "../../format/errors.js";
import { FileType } from "../../format/file-type.js";
import { decodeInode } from "../../format/inode.js";
import { listed } from "../../util/text.js";
import { Components } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { hasChangedSince } from "../evidence/outdated-copies.js";
import { Slot, type StoredObject, usableLength } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import type { Flaw } from "./flaws.js";
import type { Node } from "./node.js";

export const WRITE_HOLE = "it was being written when its mount stopped, so what parity gives may be wrong";

export const guessedStale = ({ outdated }: Volume): number[] =>
  [...outdated].filter(([, member]) => member.isGuess).map(([device]) => device);

/** The members that the node is read from though they are stale, or have diverged. */
export function suspectsOf({ data, diagnosis }: Node): number[] {
  const { volume, lengths } = data.components;
  return [
    ...(diagnosis?.doubtfulMembers ?? []),
    ...volume.diverged.filter((device) => lengths[device] !== undefined),
  ];
}

/** The node's data with that of the stale members as well, if they have any. */
export function withStaleMembers(
  { components, size }: FileData,
  { outdated }: StoredObject,
): FileData | undefined {
  if (!outdated?.some(Boolean)) return undefined;
  const { volume, ino, placement, lengths } = components;
  const all = lengths.map((length, device) => length ?? usableLength(outdated[device]));
  return new FileData(new Components(volume, ino, placement, all), size);
}

/** Whether any of these members has another inode than the one that is believed. */
function hasOtherInode(
  { inode, type }: Node,
  found: StoredObject["components"],
  devices: readonly number[],
): boolean {
  return devices.some((device) => {
    const own = decodedOrUndefined(found[device]?.attributes[Slot.inode], decodeInode);
    const fields =
      type === FileType.directory ? (["mtime"] as const) : (["size", "mtime", "generation"] as const);
    return own !== undefined && fields.some((field) => own[field] !== inode[field]);
  });
}

const unverified = (reason: string): Flaw => ({ kind: "unverified", reason });

/** What the state of the members leaves in doubt about a node, before its data is compared. */
export function doubtOfMembers(node: Node, object: StoredObject): Flaw | undefined {
  const { components, geometry } = node.data;
  const { volume } = components;
  const names = (devices: readonly number[]) => listed(devices.map((device) => volume.nameOf(device)));
  const stale = node.diagnosis?.doubtfulMembers ?? [];
  const diverged = volume.diverged.filter((device) => components.placement.devices.includes(device));
  const guessed = guessedStale(volume);
  const mount = volume.interruptedMount;
  const isRebuilt = geometry.parity > 0 && (components.lostColumns.length > 0 || !!components.erasures);

  if (stale.length > 0 && (geometry.parity === 0 || !components.hasSurplus)) {
    const hasChanged = stale.some((device) =>
      hasChangedSince(volume, object, node.diagnosis?.stored, device),
    );
    const reason = `a part is only on ${names(stale)}, which is out of date, and may have changed since`;
    return { kind: hasChanged ? "partial" : "unverified", reason };
  }
  if (node.type === FileType.file && hasOtherInode(node, object.components, diverged))
    return {
      kind: "partial",
      reason: `${names(diverged)} have diverged, and each has its own version of it`,
    };
  if (diverged.length > 0 && !components.hasSurplus)
    return unverified(`${names(diverged)} have diverged, and nothing shows whether they agree on it`);
  if (hasOtherInode(node, object.outdated ?? [], guessed))
    return unverified(`${names(guessed)} has another version of it, and is only guessed to be out of date`);
  if (mount?.wasWriting(node.ino) && isRebuilt) return unverified(WRITE_HOLE);
  if (mount?.wasWriting(node.ino) && mount.isDataBehind)
    return unverified("it was being written, and the devices' data is older than their journal");
  return undefined;
}
