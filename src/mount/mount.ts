import { existsSync, statSync } from "node:fs";
import { statfs } from "node:fs/promises";
import { resolve } from "node:path";
import { MountError } from "../fuse/helpers.js";
import { requireFuse, startSession } from "../fuse/session.js";
import { isRoot, realPath } from "../host/files.js";
import { mountAt } from "../host/mount-table.js";
import { addressOf, canonicalAddress, type Device } from "../osd/open.js";
import { errnoOf, UsageError } from "../util/errors.js";
import { shellWord } from "../util/text.js";
import { warnOfExposedStores } from "./exposed-stores.js";
import { ExofsFileSystem, type RemountOptions } from "./file-system.js";
import type { FileSystemOptions } from "./open-for-mount.js";

export interface MountOptions extends FileSystemOptions {
  /** An existing folder. */
  at: string;
  /** What the mount table shows. Default: the first device. */
  source?: string;
  /** Lets other users in, as far as the permissions do. Default: if root mounts. */
  allowOther?: boolean;
  /** Flags of mount(8) for the kernel. Default: nosuid and nodev. */
  flags?: readonly string[];
  /** Shown as the owner and the group of every file. What is stored does not change. */
  uid?: number;
  gid?: number;
}

export type RemountSettings = RemountOptions & Pick<MountOptions, "flags">;

export interface Mount {
  readonly at: string;
  /** "major:minor", as in /proc/self/mountinfo. */
  readonly device: string | undefined;
  readonly isReadOnly: boolean;
  /** Settles when it has been unmounted, by anyone, and the devices are closed. */
  readonly ended: Promise<void>;
  /**
   * Changes between read-only and writable, and the flags, as `mount -o remount` does; only root can. What is left
   * out goes back to its default. While it is read-only, the volume is as if unmounted.
   */
  remount(options: RemountSettings): Promise<void>;
  /** If files are still open, their users get errors from then on. */
  unmount(): Promise<void>;
}

/** The kernel goes on answering from its cache, so only a request that must reach the server tells. */
async function refuseDeadMount(at: string): Promise<void> {
  if (process.platform !== "linux" || !mountAt(resolve(at))?.type.startsWith("fuse")) return;
  const isDead = await statfs(at).then(
    () => false,
    (error: unknown) => errnoOf(error) === "ENOTCONN",
  );
  if (isDead)
    throw new MountError(`${at} still has a mount whose process has died`, {
      hint: `Unmount that first, with --lazy if it is busy:\n${isRoot() ? "umount" : "fusermount3 -u"} ${shellWord(at)}`,
    });
}

/** The options with their defaults, for the file system and for the kernel. */
function settingsOf(options: RemountSettings) {
  const { flags = ["nosuid", "nodev"], readOnly, check, accessTimes, directoryAccessTimes } = options;
  // The kernel follows these flags only for writes.
  const syncMetadata = options.syncMetadata ?? (flags.includes("sync") || flags.includes("dirsync"));
  return {
    ofFiles: { readOnly, check, accessTimes, directoryAccessTimes, syncMetadata },
    ofKernel: [...flags, ...(accessTimes === "never" ? ["noatime"] : [])],
  };
}

async function mountPoint({ at, devices }: MountOptions): Promise<string> {
  await refuseDeadMount(at);
  const stats = statSync(at, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) throw new MountError(`${at}: ${stats ? "not a folder" : "no such folder"}`);
  const path = realPath(at);
  const isWithin = (inner: string, outer: string) =>
    `${inner}/`.startsWith(outer === "/" ? outer : `${outer}/`);
  for (const device of devices) {
    const store = await canonicalAddress(device);
    // Each request would wait for another one to this same process.
    if (store.startsWith("/") && (isWithin(store, path) || isWithin(path, store)))
      throw new UsageError(`a mount at ${at} would hide files of the device ${addressOf(device)}`);
  }
  return path;
}

/**
 * Mounts the volume through FUSE, and resolves when it is ready. This thread serves it, so it must not use the
 * mount through synchronous calls.
 */
export async function mount(options: MountOptions): Promise<Mount> {
  const { allowOther = isRoot(), uid, gid } = options;
  const at = await mountPoint(options);
  requireFuse();
  if (isRoot() && options.onWarning) await warnOfExposedStores(options.devices, options.onWarning);
  const { ofFiles, ofKernel } = settingsOf(options);
  const files = await ExofsFileSystem.open({ ...options, ...ofFiles });
  // This has systemd unmount it before the network goes down.
  const ofNetwork =
    isRoot() && options.devices.some((device) => addressOf(device).includes("://")) ? ["_netdev"] : [];
  const source = options.source ?? addressOf(options.devices[0] as Device);
  const session = await startSession(files, {
    at,
    source: existsSync(source) ? realPath(source) : source,
    subtype: "exofs",
    owner: (uid ?? gid) === undefined ? undefined : { uid, gid },
    flags: [...ofKernel, ...ofNetwork, ...(allowOther ? ["allow_other"] : [])],
  }).catch(async (error: unknown) => {
    await files.close();
    throw error;
  });
  const ended = session.ended.finally(() => files.close());
  // It is thrown to those who wait for it.
  ended.catch(() => {});
  return {
    at,
    device: session.device,
    get isReadOnly() {
      return files.isReadOnly;
    },
    ended,
    async remount(changed) {
      const settings = settingsOf(changed);
      const tellKernel = () => session.remount([...settings.ofKernel, ...ofNetwork], !!changed.readOnly);
      // The kernel refuses while files are open for writing, and otherwise sends its dirty pages first.
      if (changed.readOnly) await tellKernel();
      await files.remount(settings.ofFiles);
      if (!changed.readOnly) await tellKernel();
    },
    unmount: () => session.unmount().finally(() => ended),
  };
}
