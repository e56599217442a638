import { decodedOrUndefined } from "../../format/errors.js";
import { ROOT_INO } from "../../format/ids.js";
import { decodeInode, type Inode, inodeStruct, readInode } from "../../format/inode.js";
import { decodeSpare } from "../../format/spare-inode.js";
import { sameBytes } from "../../util/bytes.js";
import { Slot, type StoredObject } from "../members/objects.js";
import type { Volume } from "../members/volume.js";
import { supersedes } from "./inode-copies.js";
import { lacksSpares } from "./spares.js";

const CTIME_AT = inodeStruct.offsetOf("ctime");

/** An object that some of its devices have, and others lack. */
export interface PartialObject {
  ino: bigint;
  holders: number[];
  lackers: number[];
  ctime: number | undefined;
  /** It has neither inode nor data, as when a crash cuts its creation. */
  isBare: boolean;
}

/** An inode of which mirrors or spares hold two states. */
export interface ChangedInode {
  ahead: number[];
  behind: number[];
  ctime: number;
}

/** Gathers, from one scan of the objects, what may show that members have missed changes. */
export class LagSigns {
  /** By device: its highest inode number, and its latest ctime. */
  readonly highest: bigint[];
  readonly newest: number[];
  readonly partial: PartialObject[] = [];
  readonly changed: ChangedInode[] = [];
  /** How many inodes lack an up-to-date spare. */
  unprotected = 0;

  constructor(private readonly volume: Volume) {
    this.highest = volume.members.map(() => 0n);
    this.newest = volume.members.map(() => -Infinity);
  }

  get isEmpty(): boolean {
    return this.partial.length === 0 && this.changed.length === 0;
  }

  /** In ascending order. `isSound` spares the comparisons that have been made already. */
  see(object: StoredObject, isSound = false): void {
    const { ino, components } = object;
    if (components.length === 1) return;
    const { home, spares } = this.volume.placement(ino);
    for (let device = 0; device < components.length; device++)
      if (components[device]) this.highest[device] = ino;
    let ctime: number | undefined;
    for (const device of home) {
      const bytes = components[device]?.attributes[Slot.inode];
      if (bytes?.length !== inodeStruct.size) continue;
      ctime = bytes.readInt32LE(CTIME_AT);
      if (ctime > (this.newest[device] as number)) this.newest[device] = ctime;
    }
    if (spares.length > 0 && lacksSpares(this.volume, object)) {
      this.unprotected++;
      this.#compareSpares(object, home, spares);
    }
    if (isSound) return;
    if (home.length > 1) this.#compareInodes(object, home);
    if (ino !== ROOT_INO && components.includes(undefined)) this.#compareHolders(object, ctime);
  }

  #compareInodes({ components }: StoredObject, home: readonly number[]): void {
    const stored = home.map((device) => components[device]?.attributes[Slot.inode]);
    if (stored.every((bytes) => sameBytes(bytes, stored[0]))) return;
    const inodes = stored.map((bytes) => decodedOrUndefined(bytes, decodeInode));
    const devicesWhere = (test: (inode: Inode) => boolean) =>
      home.filter((_, index) => inodes[index] && test(inodes[index]));
    for (const [index, inode] of inodes.entries()) {
      if (!inode || stored.findIndex((bytes) => sameBytes(bytes, stored[index])) < index) continue;
      const behind = devicesWhere((other) => supersedes(inode, other));
      const ahead = devicesWhere((other) => other.ctime === inode.ctime);
      if (behind.length > 0) this.changed.push({ ahead, behind, ctime: inode.ctime });
    }
  }

  /** Linux does not update spares, so an old one means something only where Linux has never been. */
  #compareSpares(
    { ino, components }: StoredObject,
    home: readonly number[],
    spares: readonly number[],
  ): void {
    for (const device of spares) {
      const stored = decodeSpare(ino, components[device]?.attributes[Slot.spare]);
      for (const own of stored ? home : []) {
        const inode = decodedOrUndefined(components[own]?.attributes[Slot.inode], decodeInode);
        const spare = readInode(stored?.inode as Buffer);
        if (inode && supersedes(spare, inode))
          this.changed.push({ ahead: [device], behind: [own], ctime: spare.ctime });
        else if (inode && !this.volume.wasMounted && supersedes(inode, spare))
          this.changed.push({ ahead: [own], behind: [device], ctime: inode.ctime });
      }
    }
  }

  #compareHolders({ ino, components }: StoredObject, ctime: number | undefined): void {
    const present = this.volume.placement(ino).devices.filter((device) => this.volume.members[device]);
    const lackers = present.filter((device) => !components[device]);
    const hasLayout = components.some(
      (found) => found?.attributes[Slot.fileLayout] || found?.attributes[Slot.directoryLayout],
    );
    if (lackers.length === 0 || lackers.length === present.length || hasLayout) return;
    const holders = present.filter((device) => components[device]);
    const isBare = ctime === undefined && holders.every((device) => components[device]?.length === 0n);
    this.partial.push({ ino, holders, lackers, ctime, isBare });
  }
}
