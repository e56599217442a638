import { createHash } from "node:crypto";
import { type DeviceTable, encodeDeviceTable } from "../format/device-table.js";
import { dotEntries, packChunks } from "../format/directory.js";
import { FileType, modeOf } from "../format/file-type.js";
import { encodeFscb, newFscb } from "../format/fscb.js";
import type { Generation } from "../format/generation.js";
import { FIRST_INO, FSCB_OID, objectIdOf, PAGE, ROOT_INO, TABLE_OID } from "../format/ids.js";
import {
  currentTime,
  encodeInode,
  fitsUserOrGroupId,
  MAX_TIME,
  MIN_TIME,
  newInode,
} from "../format/inode.js";
import { recreatePartition, replaceObject } from "../osd/objects.js";
import { canonicalAddress, withDevices } from "../osd/open.js";
import type { Osd } from "../osd/osd.js";
import { settleAll } from "../util/concurrency.js";
import { CancelledError, UsageError } from "../util/errors.js";
import { type JobControl, stopIfCancelled } from "../util/progress.js";
import { generationAttribute } from "../volume/members/generations.js";
import { markPartition } from "../volume/members/marks.js";
import { Volume } from "../volume/members/volume.js";
import { updateBackupsOf } from "../volume/tree/write-backups.js";
import { inodeAttribute } from "../volume/tree/write-node.js";
import { type MkfsPlan, type MkfsRequest, type PlannedDevice, planDevices, planFileSystem } from "./plan.js";
import { requireRoom } from "./rootdir/capacity.js";
import { fillVolume } from "./rootdir/fill.js";
import { scanSource } from "./rootdir/source.js";
import type { SourceTree } from "./rootdir/source-tree.js";
import { rootdirWarnings } from "./rootdir/warnings.js";

export interface RootOwner {
  uid: number;
  gid: number;
}

export interface MkfsOptions extends MkfsRequest, JobControl {
  /** Only return the plan. */
  dryRun?: boolean;
  /** Called once all is validated and before the first write. False cancels. */
  confirm?: (plan: MkfsPlan) => boolean | Promise<boolean>;
  /** A folder to fill the file system from. */
  rootdir?: string;
  /** Of the root directory. Default: root, or with `rootdir` that of the folder. */
  rootOwner?: RootOwner;
  /**
   * In seconds, as SOURCE_DATE_EPOCH: the times of an empty root. With `rootdir`, later modification times are
   * set back to it, and access and change times are the modification time.
   */
  time?: number;
  timeoutSeconds?: number;
}

async function clearDevice(
  osd: Osd,
  pid: bigint,
  { format, capacity, osdname, storeSchema }: PlannedDevice,
): Promise<void> {
  if (format) {
    await osd.format({ capacity, osdname, storeSchema });
  } else if (await osd.stat(pid, FSCB_OID, [])) {
    // From here on nothing mounts what is left of the old file system.
    await osd.remove(pid, FSCB_OID);
    await osd.flush();
  }
  await recreatePartition(osd, pid);
  await markPartition(osd, pid, "mkfs");
}

/**
 * Called for every device, as in the original mkfs. Identical copies are also valid mirrors and parity of its
 * one chunk.
 */
async function writeEmptyRoot(osd: Osd, pid: bigint, time: number, owner?: RootOwner): Promise<void> {
  const inode = newInode({ ...owner, mode: modeOf(FileType.directory, 0o755), links: 2, size: PAGE }, time);
  const [chunk] = packChunks(dotEntries(ROOT_INO, ROOT_INO, FileType.unknown));
  await osd.create(pid, objectIdOf(ROOT_INO), [inodeAttribute(inode)]);
  await osd.write(pid, objectIdOf(ROOT_INO), 0n, chunk as Buffer);
}

/** A hash of what is written rather than a random number, so that the same input gives the same volume. */
function firstGeneration(table: DeviceTable, tree: SourceTree | undefined, time: number): Generation {
  const hash = createHash("sha256").update(encodeDeviceTable(table));
  if (!tree) hash.update(String(time));
  for (const { inode } of tree?.nodes ?? []) hash.update(encodeInode(inode));
  return { numbers: [hash.digest().readBigUInt64LE()], steps: 0n, isComplete: true };
}

async function build(
  plan: MkfsPlan,
  osds: Osd[],
  tree: SourceTree | undefined,
  options: MkfsOptions,
): Promise<void> {
  const { pid, version, dataMap } = plan;
  const time = options.time ?? currentTime();
  const onEach = (work: (osd: Osd, index: number) => Promise<void>) => settleAll(osds.map(work));
  await onEach((osd, index) => clearDevice(osd, pid, plan.devices[index] as PlannedDevice));
  stopIfCancelled(options);

  const table =
    version === 0 ? undefined : { dataMap, devices: await settleAll(osds.map((osd) => osd.identify())) };
  const volume = new Volume({ pid, version, table, members: osds });
  if (table) await onEach((osd) => replaceObject(osd, pid, TABLE_OID, encodeDeviceTable(table)));
  if (table && osds.length > 1) {
    const generation = generationAttribute(firstGeneration(table, tree, time));
    await onEach((osd) => osd.setAttributes(pid, 0n, [generation]));
  }
  if (tree) {
    await fillVolume(volume, tree, options);
  } else {
    await onEach((osd) => writeEmptyRoot(osd, pid, time, options.rootOwner));
    await updateBackupsOf(volume, ROOT_INO);
  }
  await volume.flush();

  const counters = tree && {
    nextId: FIRST_INO + BigInt(tree.nodes.length - 1),
    numFiles: BigInt(tree.names),
  };
  const fscb = encodeFscb({ ...newFscb(version, osds.length), ...counters });
  await onEach((osd) => markPartition(osd, pid));
  await onEach((osd) => replaceObject(osd, pid, FSCB_OID, fscb));
  await volume.flush();
}

function validateTimeAndOwner({ time, rootOwner }: MkfsOptions): void {
  if (time !== undefined && !(Number.isInteger(time) && time >= MIN_TIME && time <= MAX_TIME))
    throw new UsageError(
      `exofs cannot hold the time ${time}: it counts seconds from 1901-12-13 to 2038-01-19`,
    );
  if (rootOwner && ![rootOwner.uid, rootOwner.gid].every(fitsUserOrGroupId))
    throw new UsageError("a user or group ID has 32 bits");
}

/** Makes a file system. Everything is validated before any device is touched, and the FSCB is written last. */
export async function mkfs(options: MkfsOptions): Promise<MkfsPlan> {
  const { devices, dryRun = false, timeoutSeconds, rootdir, rootOwner, time } = options;
  const fileSystem = planFileSystem(options);
  validateTimeAndOwner(options);
  const stores = await Promise.all(devices.map(({ device }) => canonicalAddress(device)));
  const tree =
    rootdir === undefined ? undefined : await scanSource(rootdir, { ...options, epoch: time, stores });
  if (tree?.nodes[0] && rootOwner)
    Object.assign(tree.nodes[0].inode, { uid: rootOwner.uid, gid: rootOwner.gid });
  const contents = tree && {
    inodes: tree.nodes.length,
    bytes: tree.nodes.reduce((sum, { inode }) => sum + inode.size, 0n),
  };
  const access = (index: number) => ({ write: !dryRun, blank: devices[index]?.format, timeoutSeconds });
  return withDevices(
    devices.map(({ device }) => device),
    access,
    async (osds) => {
      const plan = { ...fileSystem, contents, devices: await planDevices(options, osds) };
      if (tree) {
        requireRoom(tree, plan);
        plan.warnings.push(...rootdirWarnings(tree, plan));
      }
      if (dryRun) return plan;
      if ((await options.confirm?.(plan)) === false)
        throw new CancelledError("cancelled: nothing was changed");
      stopIfCancelled(options);
      await build(plan, osds, tree, options);
      return plan;
    },
  );
}
