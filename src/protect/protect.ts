import { standsInTheWay, takeInventory } from "../fsck/inventory.js";
import { withDevices } from "../osd/open.js";
import type { Osd } from "../osd/osd.js";
import { forEachConcurrently } from "../util/concurrency.js";
import { ExofsError } from "../util/errors.js";
import { type JobControl, Meter } from "../util/progress.js";
import { count } from "../util/text.js";
import { checkLine } from "../volume/members/advice.js";
import { assemble } from "../volume/members/assemble.js";
import { inNewGeneration } from "../volume/members/generations.js";
import { type StoredObject, scanObjects } from "../volume/members/objects.js";
import { type Probe, probeDevices } from "../volume/members/probe.js";
import { undoably } from "../volume/members/undoable.js";
import { Volume } from "../volume/members/volume.js";
import { ownersWordOf, refuseStale, type VolumeOptions } from "../volume/open.js";
import { updateBackups } from "../volume/tree/write-backups.js";

/** An interruption loses at most the work on this many inodes. */
const FLUSH_EVERY = 50_000;

export interface ProtectOptions extends VolumeOptions, JobControl {
  /** Only count, with the devices open read-only. */
  dryRun?: boolean;
  /** Saves what each write replaces, for `undo`. */
  undoFile?: string;
}

export interface ProtectResult {
  pid: bigint;
  /**
   * "spares": backup inodes. "mirrors": every copy has the inodes, so no backups are needed. "none": no file
   * survives the loss of its device, so backups would not help.
   */
  protection: "spares" | "mirrors" | "none";
  inodes: number;
  /** The inodes whose backups were absent or stale. */
  updated: number;
}

async function writeBackups(volume: Volume, inodes: number, options: ProtectOptions): Promise<number> {
  const meter = new Meter(options, "Writing backup inodes", "items", inodes);
  let updated = 0;
  let flushed = 0;
  const update = async (object: StoredObject) => {
    if (await updateBackups(volume, object, options)) updated++;
    await meter.advance();
  };
  for await (const batch of scanObjects(volume)) {
    await forEachConcurrently(batch, update);
    if (updated - flushed < FLUSH_EVERY) continue;
    await volume.flush();
    flushed = updated;
  }
  return updated;
}

/** Adds or refreshes the backup inodes of a volume with parity, and changes nothing else. */
export function protect(options: ProtectOptions): Promise<ProtectResult> {
  const { dryRun = false, timeoutSeconds } = options;
  return withDevices(options.devices, { write: !dryRun, timeoutSeconds }, async (osds) => {
    const probes = await probeDevices(osds, options.pid);
    const { pid } = probes[0] as Probe;
    const assembled = await assemble(probes, await ownersWordOf(options));
    const { assembly, problems, inodes } = await takeInventory(assembled, options);
    refuseStale(assembly);
    const faults = problems.filter(standsInTheWay);
    if (faults[0]) {
      throw new ExofsError(
        `the volume has ${count(faults.length, "problem")}; the first: ${faults[0].message}`,
        {
          hint: `Nothing was written. Repair it first:\n${checkLine(assembly, "-y")}`,
        },
      );
    }
    const { volume } = assembly;
    const { parity, copies } = volume.geometry;
    if (parity === 0) return { pid, protection: copies > 1 ? "mirrors" : "none", inodes, updated: 0 };
    const undoFile = dryRun ? undefined : options.undoFile;
    const updated = await undoably(undoFile, volume.members as Osd[], pid, (members) => {
      const recorded = new Volume({ ...volume, members });
      return inNewGeneration(recorded, (written) => writeBackups(written, inodes, options));
    });
    return { pid, protection: "spares", inodes, updated };
  });
}
