import { type DataMap, SINGLE_DEVICE_MAP } from "../../format/data-map.js";
import type { DeviceTable } from "../../format/device-table.js";
import type { Version } from "../../format/fscb.js";
import { objectIdOf } from "../../format/ids.js";
import type { Osd } from "../../osd/osd.js";
import { Geometry } from "../../raid/geometry.js";
import { Placement } from "../../raid/placement.js";
import { settleAll } from "../../util/concurrency.js";
import { ExofsError } from "../../util/errors.js";

export interface VolumeParts {
  pid: bigint;
  version: Version;
  /** Version 0 has none, and version 1 on one device may lack it. */
  table: DeviceTable | undefined;
  /** In table order; undefined for one that is missing. */
  members: readonly (Osd | undefined)[];
  /** Read around a device's unreadable bytes. A check must not, since it would repair on them. */
  rescue?: boolean;
}

/** Devices assembled into one file system. A "device" number is an index into the table. */
export class Volume implements VolumeParts {
  readonly pid: bigint;
  readonly version: Version;
  readonly table: DeviceTable | undefined;
  readonly members: readonly (Osd | undefined)[];
  readonly rescue: boolean;
  readonly geometry: Geometry;

  constructor({ pid, version, table, members, rescue = false }: VolumeParts) {
    [this.pid, this.version, this.table, this.members, this.rescue] = [pid, version, table, members, rescue];
    this.geometry = new Geometry(this.dataMap);
  }

  get dataMap(): DataMap {
    return this.table?.dataMap ?? SINGLE_DEVICE_MAP;
  }

  get missing(): number[] {
    return this.members.flatMap((osd, device) => (osd ? [] : device));
  }

  osd(device: number): Osd {
    const osd = this.members[device];
    if (!osd) throw new ExofsError(`device ${device} of the volume is missing`);
    return osd;
  }

  nameOf(device: number): string {
    return this.members[device]?.address ?? `device ${device}`;
  }

  /** By the table's map. The inode is at this placement's home, whatever layout its data has. */
  placement(ino: bigint): Placement {
    return Placement.rotating(this.geometry, objectIdOf(ino));
  }

  /** The barrier between writes whose order matters. */
  async flush(): Promise<void> {
    await settleAll(this.members.map((osd) => osd?.flush()));
  }
}
