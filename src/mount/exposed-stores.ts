import { statSync } from "node:fs";
import { dirname } from "node:path";
import { realPath } from "../host/files.js";
import { pathBytes } from "../host/path-bytes.js";
import { canonicalAddress, type Device } from "../osd/open.js";
import { listed, shellWord } from "../util/text.js";

const SEARCH = 1;

/** Whether anyone may enter this folder but its owner and root's own group. */
function letsOthersIn(folder: string): boolean {
  const stats = statSync(pathBytes(folder), { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return false;
  return (stats.mode & SEARCH) !== 0 || (stats.gid !== 0 && ((stats.mode >> 3) & SEARCH) !== 0);
}

/** The names in a store can be guessed, so a folder that cannot be listed hides nothing. */
const isReachable = (folder: string): boolean =>
  letsOthersIn(folder) && (folder === "/" || isReachable(dirname(folder)));

/** The folders to close: the store's own, and any that a symlink has moved out of it. */
function exposedFolders(store: string): string[] {
  // A node in /dev is no store.
  if (!statSync(pathBytes(store), { throwIfNoEntry: false })?.isDirectory()) return [];
  const parts = ["dfiles", "md"].map((part) => realPath(`${store}/${part}`)).filter(isReachable);
  return [...new Set(parts.map((part) => (part.startsWith(`${store}/`) ? store : part)))];
}

/** A store holds every file in the clear, whatever its permissions in the volume. One warning covers them all. */
export async function warnOfExposedStores(
  devices: readonly Device[],
  warn: (message: string, hint: string) => void,
): Promise<void> {
  const addresses = await Promise.all(devices.map(canonicalAddress));
  const folders = addresses.filter((address) => address.startsWith("/")).flatMap(exposedFolders);
  if (folders.length === 0) return;
  warn(
    `other users can read the volume's files in ${listed(folders)}, whatever their permissions`,
    `To keep them out: chmod go= ${folders.map(shellWord).join(" ")}`,
  );
}
