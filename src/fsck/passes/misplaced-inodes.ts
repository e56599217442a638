import { ROOT_INO } from "../../format/ids.js";
import { Slot, type StoredObject } from "../../volume/members/objects.js";
import type { Volume } from "../../volume/members/volume.js";
import { type Finding, finding } from "../finding.js";

/** The map is taken to be wrong if at least this many inodes, and more than a quarter of all, are misplaced. */
const MIN_MISPLACED = 4;

/** Detects a wrong data map, which would otherwise look like damage to a great many inodes. */
export class MisplacedInodes {
  #inodes = 0;
  #misplaced = 0;

  constructor(private readonly volume: Volume) {}

  see({ ino, components }: StoredObject, isHealthy: boolean): void {
    if (components.length === 1 || ino === ROOT_INO) return;
    const placement = this.volume.placement(ino);
    if (isHealthy) {
      if (placement.primary.length > 0) this.#inodes++;
      return;
    }
    const holders = [...components.keys()].filter((device) => components[device]?.attributes[Slot.inode]);
    if (holders.length > 0) this.#inodes++;
    if (holders.some((device) => !placement.primary.includes(device))) this.#misplaced++;
  }

  *findings(): Generator<Finding> {
    if (this.#misplaced >= MIN_MISPLACED && this.#misplaced * 4 > this.#inodes)
      yield finding("map-contradicted", { misplaced: this.#misplaced, inodes: this.#inodes });
  }
}
