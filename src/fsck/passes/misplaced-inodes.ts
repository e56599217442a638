import { ROOT_INO } from "../../format/ids.js";
import { Slot, type StoredObject } from "../../volume/members/objects.js";
import type { Volume } from "../../volume/members/volume.js";
import { type Finding, finding } from "../finding.js";

/** A power cut loses the few objects in flight. A device that lacks this many of the newest was not there. */
const STALE_FROM = 8;
const MISPLACED_FROM = 4;

/** Sees the faults of a whole device or map, which look like very many small ones. */
export class MisplacedInodes {
  #inodes = 0;
  #misplaced = 0;
  readonly #newestAbsent: Uint32Array;

  constructor(private readonly volume: Volume) {
    this.#newestAbsent = new Uint32Array(volume.members.length);
  }

  /** In ascending order. */
  see({ ino, components }: StoredObject, isSound: boolean): void {
    if (components.length === 1 || ino === ROOT_INO) return;
    const placement = this.volume.placement(ino);
    const holders = isSound
      ? placement.home
      : components.flatMap((found, device) => (found?.attributes[Slot.inode] ? device : []));
    if (holders.length > 0) this.#inodes++;
    if (!isSound && holders.some((device) => !placement.home.includes(device))) this.#misplaced++;
    if (
      components.some(
        (found) => found?.attributes[Slot.fileLayout] || found?.attributes[Slot.directoryLayout],
      )
    )
      return;
    for (const copies of placement.columns) {
      for (const device of copies)
        this.#newestAbsent[device] = components[device] ? 0 : (this.#newestAbsent[device] as number) + 1;
    }
  }

  *findings(): Generator<Finding> {
    const { volume } = this;
    if (this.#misplaced >= MISPLACED_FROM && this.#misplaced * 4 > this.#inodes) {
      yield finding("map-contradicted", { misplaced: this.#misplaced, inodes: this.#inodes });
      return;
    }
    // Without redundancy there is no better source, so the components are reported one by one.
    for (const [device, absent] of volume.geometry.isRedundant ? this.#newestAbsent.entries() : []) {
      const reason = `${volume.nameOf(device)} lacks the newest ${absent} objects: it is an old copy, or was away while they were written`;
      if (absent >= STALE_FROM && volume.members[device])
        yield finding("device-stale", { reason }, { device: volume.nameOf(device) });
    }
  }
}
