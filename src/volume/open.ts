import type { OsdError } from "../osd/errors.js";
import { addressOf, canonicalAddress, type Device, openDevices } from "../osd/open.js";
import { ExofsError, UsageError } from "../util/errors.js";
import { printable } from "../util/text.js";
import { findStaleMembers } from "./evidence/stale-members.js";
import { adviceOnStale, describeStale, wordsFor } from "./members/advice.js";
import { type Assembly, assemble, type Outsider, setAside } from "./members/assemble.js";
import type { OwnersWord } from "./members/owners-word.js";
import { probeDevices } from "./members/probe.js";
import { survivesLossOf } from "./members/redundancy.js";
import { unknownVersion } from "./members/unknown-version.js";
import { Volume } from "./members/volume.js";

/** How every job that works on an existing volume is told which one. */
export interface VolumeOptions {
  /** In any order. */
  devices: readonly Device[];
  /** May be left out if the devices hold one exofs. */
  pid?: bigint;
  /** Those of `devices` that the owner knows to be stale, whatever they show. */
  stale?: readonly Device[];
  /** Take the other members as they are, though they differ, and read without comparing them. */
  acceptMembers?: boolean;
  /** For one command to a real device. */
  timeoutSeconds?: number;
  /** Told of what the job works around, such as a stale member. */
  onWarning?: (message: string, hint?: string) => void;
}

export interface OpenVolume extends Assembly {
  close(): Promise<void>;
}

/** `named` are all the devices that the job opens, each under the address that it gets there. */
export async function ownersWordOf(options: VolumeOptions, named = options.devices): Promise<OwnersWord> {
  const canonical = await Promise.all(named.map(canonicalAddress));
  const stale: string[] = [];
  for (const device of options.stale ?? []) {
    const index = canonical.indexOf(await canonicalAddress(device));
    if (index < 0) throw new UsageError(`${addressOf(device)} is called stale, and is not among the devices`);
    stale.push(addressOf(named[index] as Device));
  }
  return { stale, acceptsMembers: options.acceptMembers ?? false };
}

export function describeOutsider({ probe, kind, of }: Outsider): string {
  const { osdname } = probe.identity;
  const device = `${probe.osd.address} (${osdname.length > 0 ? `osdname ${printable(osdname)}` : "no osdname"})`;
  if (kind === "twin")
    return `${device} has the same name as ${of?.osd.address}: one is a copy, and may be out of date`;
  return kind === "stale"
    ? `${device} is no longer a member of this volume: it has been replaced, or formatted anew`
    : `${device} is not a member of this volume`;
}

export function refuseOutsiders({ outsiders: [outsider], volume }: Assembly): void {
  if (!outsider) return;
  const hint = `Name each member once, and nothing else:\n${wordsFor(volume)}`;
  throw new ExofsError(describeOutsider(outsider), { hint });
}

/** A job that writes needs every member that is here to be current. */
export function refuseStale(assembly: Assembly): void {
  const [first] = assembly.stale;
  if (first) throw new ExofsError(describeStale(assembly.volume, first), { hint: adviceOnStale(assembly) });
}

function warnOfStale(assembly: Assembly, { onWarning }: VolumeOptions): void {
  const { volume, stale } = assembly;
  // Both sides of a split brain would give the same warning, so only the first does.
  const told = stale.filter(({ device, rivals }) => rivals.every((other) => device < other));
  const isReadAround = volume.diverged.length === 0 && survivesLossOf(volume, volume.missing);
  const reading = isReadAround
    ? "Reading goes around it."
    : "Files are read from all members, and those in doubt are named.";
  for (const member of told)
    onWarning?.(
      describeStale(volume, member),
      member === told.at(-1) ? `${reading} ${adviceOnStale(assembly)}` : undefined,
    );
}

export function warnOfFailedMember({ message }: OsdError, { onWarning }: VolumeOptions): void {
  onWarning?.(`a member has failed: ${message}`, "Reading goes on from mirrors and parity.");
}

/**
 * Opens the volume, read-only unless `write`. Members may be missing. A stale member is a last resort
 * for reading, and is refused for writing, as is a device that is no member.
 */
export async function openVolume(options: VolumeOptions & { write?: boolean }): Promise<OpenVolume> {
  const { write = false, timeoutSeconds } = options;
  const owner = await ownersWordOf(options);
  const { osds, close } = await openDevices(options.devices, { write, timeoutSeconds });
  let isTold = false;
  const onSpareUsed = () => {
    if (!isTold)
      options.onWarning?.("inodes whose primary copy is gone or damaged are read from their backups");
    isTold = true;
  };
  try {
    const access = { rescue: !write, verifiesReads: !write && !owner.acceptsMembers, onSpareUsed };
    const assembly = await assemble(await probeDevices(osds, options.pid), owner, access);
    refuseOutsiders(assembly);
    for (const { address, store } of osds) {
      const fault = store?.databaseFault();
      if (fault)
        options.onWarning?.(
          `${address}: ${fault}`,
          "What is left of it is used. exofs-fsck -y builds a new one.",
        );
    }
    const version = unknownVersion(assembly);
    if (version !== undefined)
      throw new ExofsError(`the volume has the unknown format version ${version}: there are 0 and 1`);
    const judged = setAside(assembly, await findStaleMembers(assembly));
    if (write) refuseStale(judged);
    warnOfStale(judged, options);
    // Only now: a member that failed while they were compared would have looked stale.
    const onMemberFailed = write ? undefined : (error: OsdError) => warnOfFailedMember(error, options);
    return { ...judged, volume: new Volume({ ...judged.volume, onMemberFailed }), close };
  } catch (error) {
    await close();
    throw error;
  }
}

export async function withVolume<T>(
  options: VolumeOptions & { write?: boolean },
  use: (opened: OpenVolume) => Promise<T>,
): Promise<T> {
  const opened = await openVolume(options);
  try {
    return await use(opened);
  } finally {
    await opened.close();
  }
}
