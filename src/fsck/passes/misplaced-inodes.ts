import { ROOT_INO } from "../../format/ids.js";
import { Slot, type StoredObject } from "../../volume/members/objects.js";
import type { Volume } from "../../volume/members/volume.js";
import { type Finding, finding } from "../finding.js";

const MISPLACED_FROM = 4;

/** Sees the fault of a wrong data map, which looks like very many small ones. */
export class MisplacedInodes {
  #inodes = 0;
  #misplaced = 0;

  constructor(private readonly volume: Volume) {}

  see({ ino, components }: StoredObject, isHealthy: boolean): void {
    if (components.length === 1 || ino === ROOT_INO) return;
    const placement = this.volume.placement(ino);
    const holders = isHealthy
      ? placement.primary
      : components.flatMap((found, device) => (found?.attributes[Slot.inode] ? device : []));
    if (holders.length > 0) this.#inodes++;
    if (!isHealthy && holders.some((device) => !placement.primary.includes(device))) this.#misplaced++;
  }

  *findings(): Generator<Finding> {
    if (this.#misplaced >= MISPLACED_FROM && this.#misplaced * 4 > this.#inodes)
      yield finding("map-contradicted", { misplaced: this.#misplaced, inodes: this.#inodes });
  }
}
