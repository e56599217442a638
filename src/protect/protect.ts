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

/** A cut loses at most the work on this many inodes. */
const FLUSH_EVERY = 50_000;

export interface ProtectOptions extends VolumeOptions, JobControl {
  /** Only count, with the devices open read-only. */
  dryRun?: boolean;
  /** Saves what each write replaces, for `undo`. */
  undoFile?: string;
}

export interface ProtectResult {
  pid: bigint;
  /** "mirrors": every copy has the inodes, so none are needed. "none": nothing survives a device, so none would help. */
  protection: "spares" | "mirrors" | "none";
  inodes: number;
  /** The inodes whose spares were absent or out of date. */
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

/** Adds or refreshes the spare inodes of a volume with parity, and changes nothing else. */
export function protect(options: ProtectOptions): Promise<ProtectResult> {
  const { dryRun = false, timeoutSeconds } = options;
  return withDevices(options.devices, { write: !dryRun, timeoutSeconds }, async (osds) => {
    const probes = await probeDevices(osds, options.pid);
    const { pid } = probes[0] as Probe;
    const { assembly, problems, inodes } = await takeInventory(
      await assemble(probes, await ownersWordOf(options)),
      options,
    );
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
    const updated = await undoably(
      dryRun ? undefined : options.undoFile,
      volume.members as Osd[],
      pid,
      (members) =>
        inNewGeneration(new Volume({ ...volume, members }), (written) =>
          writeBackups(written, inodes, options),
        ),
    );
    return { pid, protection: "spares", inodes, updated };
  });
}
