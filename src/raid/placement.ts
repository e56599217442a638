import { indexes } from "../util/numbers.js";
import type { Geometry } from "./geometry.js";

/** Which devices of the table hold the columns of one object. */
export class Placement {
  /** For each column its copies, first the one that the driver reads. */
  readonly columns: readonly (readonly number[])[];
  readonly devices: readonly number[];
  /** The devices that keep the backup inodes: those of the columns after the first, one column for each parity unit. */
  readonly backups: readonly number[];
  /** The devices that hold the parity of the first stripe. */
  readonly firstParity: readonly number[];

  private constructor(
    readonly geometry: Geometry,
    readCopy: number,
    deviceOf: (component: number) => number,
  ) {
    const { columns, copies } = geometry;
    this.columns = indexes(columns).map((column) =>
      indexes(copies).map((copy) => deviceOf(column * copies + ((readCopy + copy) % copies))),
    );
    this.devices = this.columns.flat();
    this.backups = this.columns.slice(1, 1 + geometry.parity).flat();
    this.firstParity = this.columns.slice(geometry.dataWidth, geometry.width).flat();
  }

  static readonly #shared = new WeakMap<Geometry, Placement[]>();

  /** By the device table's map, where each object starts on another device. */
  static rotating(geometry: Geometry, oid: bigint): Placement {
    const { copies, map } = geometry;
    const low = Number(oid & 0xffffffffn);
    const first = (Math.imul(low, copies) >>> 0) % map.numComps;
    const readCopy = low % copies;
    let shared = Placement.#shared.get(geometry);
    if (!shared) {
      shared = [];
      Placement.#shared.set(geometry, shared);
    }
    const key = first * copies + readCopy;
    shared[key] ??= new Placement(geometry, readCopy, (component) => (first + component) % map.numComps);
    return shared[key];
  }

  /** By an explicit layout attribute. */
  static explicit(geometry: Geometry, oid: bigint, devices: readonly number[]): Placement {
    return new Placement(
      geometry,
      Number(oid & 0xffffffffn) % geometry.copies,
      (component) => devices[component] as number,
    );
  }

  copiesOf(column: number): readonly number[] {
    return this.columns[column] ?? [];
  }

  /** The devices of the first column, where the driver keeps the inode. */
  get primary(): readonly number[] {
    return this.copiesOf(0);
  }

  /** @deprecated The released name of `primary`. */
  get home(): readonly number[] {
    return this.primary;
  }

  /** @deprecated The released name of `backups`. */
  get spares(): readonly number[] {
    return this.backups;
  }

  /** -1 for a device that holds no column. */
  columnOn(device: number): number {
    return this.columns.findIndex((copies) => copies.includes(device));
  }
}
