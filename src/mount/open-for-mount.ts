import { FileType } from "../format/file-type.js";
import { ROOT_INO } from "../format/ids.js";
import { isOsdError, type OsdError } from "../osd/errors.js";
import { openDevices } from "../osd/open.js";
import { settleAll } from "../util/concurrency.js";
import { ExofsError } from "../util/errors.js";
import { Transaction } from "../volume/journal/transaction.js";
import { type Assembly, assemble } from "../volume/members/assemble.js";
import { probeDevices } from "../volume/members/probe.js";
import { openVolume, ownersWordOf, type VolumeOptions, warnOfFailedMember } from "../volume/open.js";
import { openNode } from "../volume/tree/open-node.js";
import {
  isSmallEnoughToCheck,
  NOT_UNMOUNTED,
  type Obstacle,
  obstacleInFiles,
  obstacleInMembers,
} from "./admission.js";
import { mayReplay, type RecoveryOptions, replayJournal } from "./recover.js";
import type { AccessTimes } from "./writer.js";

export interface FileSystemOptions extends VolumeOptions, RecoveryOptions {
  readOnly?: boolean;
  /** Whether the volume is checked before it is opened for writing. Default: if it has up to 250,000 names. */
  check?: boolean;
  /** Default: "relative". */
  accessTimes?: AccessTimes;
  /** With false, reading a directory never sets its access time. */
  directoryAccessTimes?: boolean;
  /** Every change but a write is on disk when it resolves, as with the mount option dirsync. */
  syncMetadata?: boolean;
}

export interface OpenedVolume {
  assembly: Assembly;
  /** Only if it may be written. */
  transaction?: Transaction;
  obstacle?: Obstacle;
  close(): Promise<void>;
}

/** The devices are held for writing from before the first look at them, so that what was found stays true. */
async function openForWriting(options: FileSystemOptions): Promise<OpenedVolume | Obstacle> {
  const { osds, close } = await openDevices(options.devices, {
    write: true,
    timeoutSeconds: options.timeoutSeconds,
  });
  let opened: OpenedVolume | undefined;
  try {
    const owner = await ownersWordOf(options);
    const seen = await openVolume({
      devices: osds,
      pid: options.pid,
      stale: osds.filter(({ address }) => owner.stale.includes(address)),
      acceptMembers: owner.acceptsMembers,
    });
    const ofMembers = obstacleInMembers(seen);
    if (ofMembers === NOT_UNMOUNTED && (await mayReplay(seen))) {
      await replayJournal(osds, seen, options);
      options.onWarning?.("the volume was not unmounted cleanly; its journal has been replayed");
    } else if (ofMembers) {
      return ofMembers;
    }
    // The claim of a device that the caller has opened outlasts the mount.
    const openedHere = osds.filter((_, index) => typeof options.devices[index] === "string");
    const leases = openedHere.flatMap(({ lease }) => lease ?? []);
    await settleAll(leases.map((lease) => lease.coverPartition(seen.volume.pid)));
    const onMemberFailed = (error: OsdError) => warnOfFailedMember(error, options);
    // A second look, since `seen` can only be read, and is from before the replay.
    const assembly = await assemble(await probeDevices(osds, seen.volume.pid), owner, { onMemberFailed });
    const isChecked = options.check ?? isSmallEnoughToCheck(assembly);
    const obstacle = obstacleInMembers(assembly) ?? (isChecked ? await obstacleInFiles(assembly) : undefined);
    if (obstacle) return obstacle;
    const transaction = await Transaction.begin(assembly, isChecked);
    for (const lease of leases) lease.onLost = (error) => transaction.fail(error);
    opened = { assembly, transaction, close };
    return opened;
  } finally {
    if (!opened) await close();
  }
}

function asObstacle(error: unknown): Obstacle {
  if (!isOsdError(error, "read-only", "medium")) throw error;
  return { reason: error.message, hint: error.hint ?? "exofs-fsck -n tells more." };
}

export async function openForMount(options: FileSystemOptions): Promise<OpenedVolume> {
  const attempt = options.readOnly ? undefined : await openForWriting(options).catch(asObstacle);
  if (attempt && "assembly" in attempt) return attempt;
  const assembly = await openVolume(options);
  const { volume, close } = assembly;
  try {
    if (!(await openNode(volume, ROOT_INO, FileType.directory))) {
      throw new ExofsError("the root directory is gone", {
        hint: "exofs-fsck tells more, and exofs extract --orphans saves what has no name.",
      });
    }
  } catch (error) {
    await close();
    throw error;
  }
  const obstacle = attempt ?? obstacleInMembers(assembly);
  if (obstacle)
    options.onWarning?.(`${attempt ? "mounting read-only: " : ""}${obstacle.reason}`, obstacle.hint);
  return { assembly, obstacle, close };
}
