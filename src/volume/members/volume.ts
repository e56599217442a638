import { type DataMap, SINGLE_DEVICE_MAP } from "../../format/data-map.js";
import type { DeviceTable } from "../../format/device-table.js";
import type { Version } from "../../format/fscb.js";
import { objectIdOf } from "../../format/ids.js";
import { isOsdError, type OsdError } from "../../osd/errors.js";
import type { Osd } from "../../osd/osd.js";
import { Geometry } from "../../raid/geometry.js";
import { Placement } from "../../raid/placement.js";
import { settleAll } from "../../util/concurrency.js";
import { ExofsError } from "../../util/errors.js";
import type { InterruptedMount } from "./interrupted-mount.js";
import { survivesLossOf } from "./redundancy.js";

/** A stale member: it holds an earlier state of the volume. */
export interface OutdatedMember {
  osd: Osd;
  /** It has every change from before this time, as far as the clocks were right. That is only a hint. */
  horizon: number;
  /** Only hints say that it is the older side. */
  isGuess?: boolean;
  /** The owner has called it stale, so it casts no doubt on the other members. */
  isNamed?: boolean;
}

export interface VolumeParts {
  pid: bigint;
  version: Version;
  /** Version 0 has none, and version 1 on one device may lack it. */
  table: DeviceTable | undefined;
  /** In table order; undefined for one that is missing or stale. */
  members: readonly (Osd | undefined)[];
  /** The stale members, by device. They are a last resort, for what no current member has. */
  outdated?: ReadonlyMap<number, OutdatedMember>;
  /** Also read around an object that cannot be looked up, or vanishes. A check must not, or it would repair that. */
  rescue?: boolean;
  /** Members that differ from each other, with nothing to tell which side is current. */
  diverged?: readonly number[];
  interruptedMount?: InterruptedMount;
  /** Reading a file compares its mirrors and parity. */
  verifiesReads?: boolean;
  /** False if nothing shows that Linux has ever mounted it. */
  wasMounted?: boolean;
  /** Called whenever a reader goes by a backup inode (a spare inode). */
  onSpareUsed?: () => void;
  /** With this, reading goes on without a member that fails, as far as the redundancy allows. */
  onMemberFailed?: (error: OsdError) => void;
}

/** Devices assembled into one file system. A "device" number is an index into the table. */
export class Volume implements VolumeParts {
  readonly pid: bigint;
  readonly version: Version;
  readonly table: DeviceTable | undefined;
  members: readonly (Osd | undefined)[];
  readonly outdated: ReadonlyMap<number, OutdatedMember>;
  /** The current members and the stale ones. */
  reachable: readonly (Osd | undefined)[];
  /** The devices that are absent or stale. */
  missing: number[];
  readonly diverged: readonly number[];
  readonly interruptedMount: InterruptedMount | undefined;
  readonly verifiesReads: boolean;
  readonly rescue: boolean;
  readonly wasMounted: boolean;
  readonly onSpareUsed: (() => void) | undefined;
  readonly onMemberFailed: ((error: OsdError) => void) | undefined;
  /** Why the first member that has been dropped failed. */
  failure: OsdError | undefined;
  readonly geometry: Geometry;
  readonly #names: (string | undefined)[];
  #latest: { ino: bigint; placement: Placement } | undefined;

  constructor(parts: VolumeParts) {
    this.pid = parts.pid;
    this.version = parts.version;
    this.table = parts.table;
    this.members = parts.members;
    this.outdated = parts.outdated ?? new Map();
    this.diverged = parts.diverged ?? [];
    this.interruptedMount = parts.interruptedMount;
    this.verifiesReads = parts.verifiesReads ?? false;
    this.rescue = parts.rescue ?? false;
    this.wasMounted = parts.wasMounted ?? false;
    this.onSpareUsed = parts.onSpareUsed;
    this.onMemberFailed = parts.onMemberFailed;
    this.#names = this.members.map((osd, device) => (osd ?? this.outdated.get(device)?.osd)?.address);
    this.reachable = this.members.map((osd, device) => osd ?? this.outdated.get(device)?.osd);
    this.missing = [...this.members.keys()].filter((device) => !this.members[device]);
    this.geometry = new Geometry(this.dataMap);
  }

  get dataMap(): DataMap {
    return this.table?.dataMap ?? SINGLE_DEVICE_MAP;
  }

  get currentOsds(): Osd[] {
    return this.members.filter((osd) => osd !== undefined);
  }

  osd(device: number): Osd {
    const osd = this.reachable[device];
    if (!osd) throw this.failure ?? new ExofsError(`device ${device} of the volume is missing`);
    return osd;
  }

  nameOf(device: number): string {
    return this.#names[device] ?? `device ${device}`;
  }

  /** By the table's map. The inode is on this placement's primary devices, whatever layout its data has. */
  placement(ino: bigint): Placement {
    // Callers ask about the same object many times in a row.
    if (this.#latest?.ino !== ino)
      this.#latest = { ino, placement: Placement.rotating(this.geometry, objectIdOf(ino)) };
    return this.#latest.placement;
  }

  /** True if this is the failure of a member that reading can do without. That one is missing from now on. */
  dropFailedMember(error: unknown): boolean {
    if (!this.onMemberFailed || !isOsdError(error, "io", "no-device")) return false;
    const device = this.#names.indexOf(error.address);
    if (device < 0) return false;
    // Several requests may meet the same failure.
    if (!this.reachable[device]) return true;
    const missing = [...new Set([...this.missing, device])].sort((a, b) => a - b);
    if (!survivesLossOf(this, missing)) return false;
    this.members = this.members.with(device, undefined);
    this.reachable = this.reachable.with(device, undefined);
    this.missing = missing;
    this.failure ??= error;
    this.onMemberFailed(error);
    return true;
  }

  /** The barrier between writes whose order matters. */
  async flush(): Promise<void> {
    if (this.failure) throw this.failure;
    await settleAll(this.reachable.map((osd) => osd?.flush()));
  }
}
