import { MAX_DEVICES } from "../../format/data-map.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { ROOT_INO } from "../../format/ids.js";
import { decodeInode, inodeStruct, MIN_TIME } from "../../format/inode.js";
import { sameBytes } from "../../util/bytes.js";
import { isUnfinished, Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { looksLater } from "./inode-copies.js";

const CTIME_AT = inodeStruct.offsetOf("ctime");

/** An object that some of its devices have, and others do not. */
export interface PartialObject {
  ino: bigint;
  holders: number[];
  others: number[];
}

/** Gathers, from one scan of the objects, where the members differ. */
export class MemberSigns {
  /** By device, its highest inode number. */
  readonly highest: bigint[];
  /** By device, its latest ctime. */
  readonly newest: number[];
  readonly partial: PartialObject[] = [];
  /** By pair of devices, for how many inodes the first has an earlier state than the second. */
  readonly #earlierInodes = new Map<number, number>();

  constructor(private readonly volume: Volume) {
    this.highest = volume.members.map(() => 0n);
    this.newest = volume.members.map(() => MIN_TIME);
  }

  earlierInodes(device: number, other: number): number {
    return this.#earlierInodes.get(device * MAX_DEVICES + other) ?? 0;
  }

  /** Call in the order of inode numbers. `isValid` says that all members are known to agree on the object. */
  see(object: StoredObject, isValid = false): void {
    const { ino, components } = object;
    if (components.length === 1) return;
    const { primary } = this.volume.placement(ino);
    for (let device = 0; device < components.length; device++)
      if (components[device]) this.highest[device] = ino;
    for (const device of primary) {
      const bytes = components[device]?.attributes[Slot.inode];
      if (bytes?.length === inodeStruct.size)
        this.newest[device] = Math.max(this.newest[device] as number, bytes.readInt32LE(CTIME_AT));
    }
    if (isValid) return;
    if (primary.length > 1) this.#compareInodes(object, primary);
    if (ino !== ROOT_INO && components.includes(undefined)) this.#compareHolders(object);
  }

  #compareInodes({ components }: StoredObject, primary: readonly number[]): void {
    const stored = primary.map((device) => components[device]?.attributes[Slot.inode]);
    if (stored.every((bytes) => sameBytes(bytes, stored[0]))) return;
    const inodes = stored.map((bytes) => decodedOrUndefined(bytes, decodeInode));
    for (const [at, device] of primary.entries()) {
      for (const [otherAt, other] of primary.entries()) {
        if (inodes[at] && inodes[otherAt] && looksLater(inodes[otherAt], inodes[at]))
          this.#earlierInodes.set(device * MAX_DEVICES + other, this.earlierInodes(device, other) + 1);
      }
    }
  }

  #compareHolders({ ino, components }: StoredObject): void {
    const present = this.volume.placement(ino).devices.filter((device) => this.volume.members[device]);
    const holders = present.filter((device) => components[device]);
    const others = present.filter((device) => !components[device]);
    const hasLayout = components.some(
      (found) => found?.attributes[Slot.fileLayout] || found?.attributes[Slot.directoryLayout],
    );
    // A component that a repair has begun says nothing about its member.
    if (holders.length > 0 && others.length > 0 && !hasLayout && !components.some(isUnfinished))
      this.partial.push({ ino, holders, others });
  }
}
