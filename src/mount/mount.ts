import { existsSync, statSync } from "node:fs";
import { MountError } from "../fuse/helpers.js";
import { requireFuse, startSession } from "../fuse/session.js";
import { addressOf, canonicalAddress, type Device } from "../osd/open.js";
import { UsageError } from "../util/errors.js";
import { isRoot, realPath } from "../util/files.js";
import { warnOfExposedStores } from "./exposed-stores.js";
import { ExofsFileSystem } from "./file-system.js";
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

export interface Mount {
  readonly at: string;
  /** "major:minor", as in /proc/self/mountinfo. */
  readonly device: string | undefined;
  readonly isReadOnly: boolean;
  /** Settles when it has been unmounted, by anyone, and the devices are closed. */
  readonly ended: Promise<void>;
  /** If files are still open, their users get errors from then on. */
  unmount(): Promise<void>;
}

async function mountPoint({ at, devices }: MountOptions): Promise<string> {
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
  const { allowOther = isRoot(), flags = ["nosuid", "nodev"], accessTimes, uid, gid } = options;
  const at = await mountPoint(options);
  requireFuse();
  if (isRoot() && options.onWarning) await warnOfExposedStores(options.devices, options.onWarning);
  // The kernel follows these flags only for writes.
  const syncMetadata = options.syncMetadata ?? (flags.includes("sync") || flags.includes("dirsync"));
  const files = await ExofsFileSystem.open({ ...options, syncMetadata });
  const source = options.source ?? addressOf(options.devices[0] as Device);
  const session = await startSession(files, {
    at,
    source: existsSync(source) ? realPath(source) : source,
    subtype: "exofs",
    owner: (uid ?? gid) === undefined ? undefined : { uid, gid },
    flags: [
      ...flags,
      ...(allowOther ? ["allow_other"] : []),
      ...(accessTimes === "never" ? ["noatime"] : []),
    ],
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
    isReadOnly: files.isReadOnly,
    ended,
    unmount: () => session.unmount().finally(() => ended),
  };
}
