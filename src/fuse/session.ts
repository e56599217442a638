import { closeSync, constants, openSync } from "node:fs";
import { isRoot } from "../host/files.js";
import { mountTable } from "../host/mount-table.js";
import { errnoOf, reasonOf } from "../util/errors.js";
import { Dispatcher } from "./dispatcher.js";
import type { FileSystem, Owner } from "./file-system.js";
import { mountThroughFusermount } from "./fusermount.js";
import { MountError, runHelper } from "./helpers.js";
import { KernelPageCache } from "./page-cache.js";
import { serve } from "./serve.js";

export interface SessionOptions {
  /** A real path. */
  at: string;
  /** What the mount table shows: the source, and the type after "fuse.". */
  source: string;
  subtype: string;
  /** Options that the kernel knows, such as nosuid and allow_other. */
  flags: readonly string[];
  /** Default: for all but root. */
  useFusermount?: boolean;
  /** Shown for every file, in place of its own. */
  owner?: Owner;
}

export interface Session {
  /** "major:minor". */
  device: string | undefined;
  /** Resolves when the kernel has let go, whoever unmounted. */
  ended: Promise<void>;
  /** Gives the mount these flags in the kernel. Only root can. */
  remount(flags: readonly string[], isReadOnly: boolean): Promise<void>;
  /** If files are still open, their users get errors from then on. */
  unmount(): Promise<void>;
}

function openFuseDevice(): number {
  if (process.platform !== "linux") throw new MountError("mounting needs Linux");
  try {
    return openSync("/dev/fuse", constants.O_RDWR | constants.O_NONBLOCK);
  } catch (error) {
    const hint = ["EACCES", "EPERM"].includes(errnoOf(error) ?? "")
      ? "It is closed to this user. Mount as root, or have the administrator grant access to it."
      : "Load the fuse module; a container has to be given the device.";
    throw new MountError(`/dev/fuse cannot be opened: ${reasonOf(error)}`, { hint, cause: error });
  }
}

/** Throws what `startSession` would, if FUSE is not to be had. */
export const requireFuse = (): void => closeSync(openFuseDevice());

/** Has mount(8) call the kernel, and no helper. */
function runMount(
  { at, source, subtype }: SessionOptions,
  flags: readonly string[],
  fd?: number,
): Promise<void> {
  // With an x- option the mount is listed in utab. Without that, umount(8) takes the type of an absolute path
  // from statfs, which says only "fuse", and never runs the subtype's helper.
  const options = [...flags, `x-${subtype}`].join(",");
  const how = ["-i", "--no-canonicalize", "-t", `fuse.${subtype}`, "-o", options];
  return runHelper("mount", [...how, "--source", source, "--target", at], fd);
}

async function attach(options: SessionOptions, isReadOnly: boolean): Promise<number> {
  const { at, source, subtype, useFusermount } = options;
  const flags = [...options.flags, isReadOnly ? "ro" : "rw", "default_permissions"];
  if (useFusermount) return mountThroughFusermount(at, [...flags, `fsname=${source}`, `subtype=${subtype}`]);
  const fd = openFuseDevice();
  flags.push("fd=3", "rootmode=40000", `user_id=${process.getuid?.()}`, `group_id=${process.getgid?.()}`);
  try {
    await runMount(options, flags, fd);
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** Mounts, and resolves once the kernel is being answered. This thread must not use the mount synchronously. */
export async function startSession(files: FileSystem, options: SessionOptions): Promise<Session> {
  const { at, useFusermount = !isRoot() } = options;
  const fd = await attach({ ...options, useFusermount }, files.isReadOnly);
  const topmostDevice = () => mountTable().findLast((entry) => entry.at === at)?.device;
  const device = topmostDevice();
  const stop = new AbortController();
  const detach = ({ lazy = false } = {}) => {
    if (useFusermount) return runHelper("fusermount3", ["-u", ...(lazy ? ["-z"] : []), "--", at]);
    return runHelper("umount", ["-i", "--no-canonicalize", ...(lazy ? ["--lazy"] : []), "--", at]);
  };

  let onReady = () => {};
  const ready = new Promise<boolean>((resolve) => {
    onReady = () => resolve(true);
  });
  const pageCache = new KernelPageCache(fd);
  const ended = serve(fd, new Dispatcher(files, pageCache, options.owner), {
    stop: stop.signal,
    onReady,
    overlapsReads: files.isRemote ?? false,
  }).finally(async () => {
    stop.abort();
    await pageCache.close();
    closeSync(fd);
  });
  const isServing = await Promise.race([ready, ended.catch(() => false)]);
  if (!isServing) {
    await detach({ lazy: true }).catch(() => {});
    await ended;
    throw new MountError("the kernel's version of FUSE is not supported");
  }
  return {
    device,
    ended,
    async remount(flags, isReadOnly) {
      if (topmostDevice() !== device) throw new MountError(`another file system is mounted on top of ${at}`);
      await runMount(options, ["remount", ...flags, isReadOnly ? "ro" : "rw"]);
    },
    async unmount() {
      try {
        // What has since been mounted at the same place is not ours to remove.
        if (!stop.signal.aborted && topmostDevice() === device) await detach();
      } catch {
        // Pages that were changed through mmap are still with the kernel.
        await runHelper("sync", ["--file-system", at]).catch(() => {});
        await detach({ lazy: true }).catch(() => {});
      }
      stop.abort();
      await ended;
    },
  };
}
