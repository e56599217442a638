import { attempt, decodedOrUndefined, FormatError } from "../format/errors.js";
import { CURRENT_VERSION, decodeFscb, decodeStats, VERSIONS, type Version } from "../format/fscb.js";
import { withDevices } from "../osd/open.js";
import type { Osd } from "../osd/osd.js";
import { EMPTY } from "../util/bytes.js";
import { ExofsError, UsageError } from "../util/errors.js";
import { max, min } from "../util/numbers.js";
import { type JobControl, stopIfCancelled } from "../util/progress.js";
import { printable } from "../util/text.js";
import { type Assembly, assemble } from "../volume/members/assemble.js";
import { markPartition } from "../volume/members/marks.js";
import { Slot, scanObjects } from "../volume/members/objects.js";
import { newOsdname, validOsdname } from "../volume/members/osdname.js";
import { type Probe, probeDevices } from "../volume/members/probe.js";
import { undoably } from "../volume/members/undoable.js";
import type { Volume } from "../volume/members/volume.js";
import { ownersWordOf, refuseOutsiders, type VolumeOptions } from "../volume/open.js";
import { compareStates, type FieldChange } from "./fields.js";
import { type DeviceState, type Step, stepsDown, stepsUp } from "./steps.js";

export interface UpgradeOptions extends VolumeOptions, JobControl {
  /** The format version to convert to, up or down. Default: the newest. */
  version?: number;
  /** For a device that has no name. Default: a new UUID. */
  osdname?: string | Buffer;
  dryRun?: boolean;
  undoFile?: string;
}

export interface UpgradeResult {
  pid: bigint;
  from: Version;
  to: Version;
  /** False if the volume was current already. In a dry run, whether it would change. */
  changed: boolean;
  fields: FieldChange[];
}

const CHECK_FIRST = { hint: "Repair it with exofs-fsck first." };

function stateOf(probe: Probe): DeviceState {
  const { osd, fscbBytes, statsBytes, tableBytes, identity, recordFaults, unfinished, mount } = probe;
  const fscb = attempt(() => decodeFscb(fscbBytes ?? EMPTY));
  if (fscb instanceof FormatError) throw new ExofsError(`${osd.address}: ${fscb.message}`, CHECK_FIRST);
  const isPartitionDamaged = recordFaults.some(({ oid }) => oid === 0n);
  const isOtherJobUnfinished = unfinished && unfinished !== "upgrade";
  if (isPartitionDamaged || mount || isOtherJobUnfinished) {
    throw new ExofsError(`${osd.address}: the partition is damaged or unfinished`, CHECK_FIRST);
  }
  const stats = statsBytes && (decodedOrUndefined(statsBytes, decodeStats) ?? "malformed");
  return {
    fscb,
    stats,
    hasTable: tableBytes !== undefined || recordFaults.length > 0,
    osdname: identity.osdname,
  };
}

function stateAfterUpgrade(before: DeviceState, osdname: Buffer | undefined): DeviceState {
  const { fscb, stats } = before;
  // A stats attribute that version 0 left behind would override the FSCB, and the driver would reuse numbers.
  const areStatsCurrent = fscb.version === 1 && typeof stats === "object" && stats.nextId >= fscb.nextId;
  return {
    fscb: { ...fscb, version: 1, deviceTableCount: 1n },
    stats: areStatsCurrent ? stats : undefined,
    hasTable: true,
    osdname: before.osdname.length > 0 ? validOsdname(before.osdname) : (osdname ?? newOsdname()),
  };
}

async function stateAfterDowngrade(volume: Volume, before: DeviceState): Promise<DeviceState> {
  const { fscb, stats } = before;
  const after = { ...before, stats: undefined, hasTable: false };
  if (fscb.version === 0) return after;
  const counters = typeof stats === "object" ? stats : fscb;
  let nextId = max(fscb.nextId, counters.nextId);
  for await (const batch of scanObjects(volume, { lengths: false })) {
    for (const { ino, components } of batch) {
      nextId = max(nextId, ino + 1n);
      const hasLayout = components.some(
        (found) => found?.attributes[Slot.fileLayout] || found?.attributes[Slot.directoryLayout],
      );
      if (hasLayout) {
        throw new ExofsError(`format version 0 has no layout attributes, and inode ${ino} has one`, {
          hint: "exofs layout clear removes it.",
        });
      }
    }
  }
  const numFiles = min(counters.numFiles, 0xffffffffn);
  return { ...after, fscb: { ...fscb, version: 0, nextId, numFiles, deviceTableCount: 0n } };
}

async function plan({ volume }: Assembly, probe: Probe, to: Version, osdname: Buffer | undefined) {
  const before = stateOf(probe);
  const devices = volume.members.length;
  const canBeNamed = before.osdname.length === 0 && to !== 0;
  if (osdname && !osdname.equals(before.osdname) && !canBeNamed) {
    const why =
      to === 0 ? "version 0 needs none" : `${probe.osd.address} is named ${printable(before.osdname)}`;
    throw new UsageError(`the osdname would be ignored: ${why}`);
  }
  if (to === 0) {
    if (devices > 1) {
      throw new ExofsError(`format version 0 has a single device, and this volume has ${devices} devices`, {
        hint: "exofs extract and mkfs.exofs --rootdir move the files to a new volume.",
      });
    }
    const after = await stateAfterDowngrade(volume, before);
    return { before, after, steps: stepsDown(probe, before, after) };
  }
  const isUpgraded = devices > 1 || (before.fscb.deviceTableCount > 0n && before.hasTable);
  if (isUpgraded) {
    if (!probe.table) throw new ExofsError(`${probe.osd.address}: the device table is damaged`, CHECK_FIRST);
    const steps: Step[] = probe.unfinished ? [(osd) => markPartition(osd, volume.pid)] : [];
    return { before, after: before, steps };
  }
  const after = stateAfterUpgrade(before, osdname);
  return { before, after, steps: stepsUp(probe, before, after) };
}

/** Converts a volume in place between the format versions, without touching its files. */
export async function upgrade(options: UpgradeOptions): Promise<UpgradeResult> {
  const to = VERSIONS.find((known) => known === (options.version ?? CURRENT_VERSION));
  if (to === undefined) throw new UsageError(`unknown format version ${options.version}: there are 0 and 1`);
  const osdname = options.osdname === undefined ? undefined : validOsdname(options.osdname);
  const access = { write: !options.dryRun, timeoutSeconds: options.timeoutSeconds };
  return withDevices(options.devices, access, async (osds) => {
    const assembly = await assemble(await probeDevices(osds, options.pid), await ownersWordOf(options));
    refuseOutsiders(assembly);
    const probe = assembly.tableHolders[0] as Probe;
    const { before, after, steps } = await plan(assembly, probe, to, osdname);
    if (!options.dryRun) {
      await undoably(options.undoFile, osds, probe.pid, async (recorded) => {
        const osd = recorded[osds.indexOf(probe.osd)] as Osd;
        for (const step of steps) {
          stopIfCancelled(options);
          await step(osd);
          await osd.flush();
        }
      });
    }
    return {
      pid: probe.pid,
      from: before.fscb.version,
      to,
      changed: steps.length > 0,
      fields: compareStates(before, after),
    };
  });
}
