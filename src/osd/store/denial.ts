import { accessSync, constants } from "node:fs";
import { isRoot, realPath } from "../../host/files.js";
import { pathBytes } from "../../host/path-bytes.js";
import { reasonOf } from "../../util/errors.js";
import { OsdError } from "../errors.js";
import { isDenied } from "./file-errors.js";

/** What to do about a store that this user has no permission for. */
export const denialAdvice = (): string =>
  isRoot()
    ? "Is it on a share that maps root to another user? Then run the command as the store's owner."
    : "Run the command as the store's owner, or as root.";

/** For an EACCES or EPERM in a store, or in a folder of them. */
export function accessDenied(address: string, cause: unknown): OsdError {
  const root = realPath(address);
  const { path = root } = cause as NodeJS.ErrnoException;
  const part = path.startsWith(`${root}/`) ? path.slice(root.length + 1) : path;
  const subject = path === root || path === address ? "" : `${part}: `;
  return new OsdError("io", address, subject + reasonOf(cause), { hint: denialAdvice(), cause });
}

/** Undefined unless this user may not look into the folder, which is `address` or a part of it. */
export function denialAt(address: string, folder = address): OsdError | undefined {
  try {
    accessSync(pathBytes(`${folder}/`), constants.R_OK | constants.X_OK);
    return undefined;
  } catch (error) {
    if (!isDenied(error)) return undefined;
    return accessDenied(address, Object.assign(error as Error, { path: folder }));
  }
}

export function refuseIfDenied(address: string, folder = address): void {
  const denial = denialAt(address, folder);
  if (denial) throw denial;
}
