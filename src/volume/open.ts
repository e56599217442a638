import { type Device, openDevices } from "../osd/open.js";
import { ExofsError } from "../util/errors.js";
import { printable } from "../util/text.js";
import { adviceOnRivals, describeStale, findStaleMembers, setAside } from "./evidence/stale-members.js";
import { type Assembly, assemble, type Outsider } from "./members/assemble.js";
import { probeDevices } from "./members/probe.js";
import { unknownVersion } from "./members/unknown-version.js";

/** How every job that works on an existing volume is told which one. */
export interface VolumeOptions {
  /** In any order. */
  devices: readonly Device[];
  /** May be left out if the devices hold one exofs. */
  pid?: bigint;
  /** For one command to a real device. */
  timeoutSeconds?: number;
  /** Told of what the job goes around, such as a member that is out of date. */
  onWarning?: (message: string, hint?: string) => void;
}

export interface OpenVolume extends Assembly {
  close(): Promise<void>;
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

export function refuseOutsiders({ outsiders: [outsider] }: Assembly): void {
  if (outsider)
    throw new ExofsError(describeOutsider(outsider), { hint: "Name each member once, and nothing else." });
}

async function withoutStaleMembers(
  assembly: Assembly,
  { write, onWarning }: VolumeOptions & { write?: boolean },
): Promise<Assembly> {
  const { volume } = assembly;
  const stale = await findStaleMembers(assembly);
  const [advice, hint] = [adviceOnRivals(volume, stale), "exofs-fsck -y brings it up to date."];
  const refused = stale.find(({ rivals }) => rivals.length > 0) ?? (write ? stale[0] : undefined);
  if (refused)
    throw new ExofsError(describeStale(volume, refused), { hint: advice ? `N${advice.slice(1)}.` : hint });
  for (const member of stale) onWarning?.(describeStale(volume, member), `Reading goes around it. ${hint}`);
  return setAside(assembly, stale);
}

/**
 * Opens the volume, read-only unless `write`. Members may be missing. One that is out of date counts as missing
 * for reading, and is refused for writing, as is a device that is no member.
 */
export async function openVolume(options: VolumeOptions & { write?: boolean }): Promise<OpenVolume> {
  const { write = false, timeoutSeconds } = options;
  const { osds, close } = await openDevices(options.devices, { write, timeoutSeconds });
  let isTold = false;
  const onSpareUsed = () => {
    if (!isTold) options.onWarning?.("inodes that are gone or damaged at home are read from their spares");
    isTold = true;
  };
  try {
    const assembly = await assemble(await probeDevices(osds, options.pid), { rescue: !write, onSpareUsed });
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
    return { ...(await withoutStaleMembers(assembly, options)), close };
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
