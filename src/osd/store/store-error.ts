import { errnoOf, messageOf } from "../../util/errors.js";
import { damagedDatabase, OsdError, type OsdErrorKind } from "../errors.js";
import { AddonError } from "./database/addon.js";
import { inUse, isLockedElsewhere, processesHolding } from "./database/holders.js";
import { faultIn } from "./database/verify.js";
import { accessDenied } from "./denial.js";
import { ChangesLost, isDenied, isDiskFull, isMediumFault } from "./file-errors.js";
import type { StoreFolder } from "./folder.js";

const hintFor = (error: unknown) =>
  isDiskFull(error) ? "Make room on the store's disk, and run the same command again." : undefined;

const cannotLock = (kind: "busy" | "io", address: string, cause: unknown) =>
  new OsdError(kind, address, "md/osd.db cannot be locked, which writing needs", {
    hint: "Is it on a share without locks? If no other host uses it, mount that with nolock (NFS) or nobrl (SMB).",
    cause,
  });

/** SQLite says "busy" for a file system that has no locks, too. */
function busyError({ address, databasePath }: StoreFolder, error: unknown): OsdError {
  const holders = processesHolding(databasePath);
  const isInUse = holders.length > 0 || isLockedElsewhere(databasePath);
  return isInUse ? inUse(address, holders) : cannotLock("busy", address, error);
}

/** Any failure of SQLite or of the file system, as an `OsdError`. */
export function storeError(folder: StoreFolder, error: unknown): OsdError | AddonError {
  if (error instanceof OsdError || error instanceof AddonError) return error;
  const { address } = folder;
  // Whatever caused it, this is the failure of the whole device, and no damage to one object.
  if (error instanceof ChangesLost)
    return new OsdError("io", address, error.message, { cause: error.cause, hint: hintFor(error.cause) });
  const code = errnoOf(error) ?? "";
  if (code.startsWith("SQLITE_BUSY")) return busyError(folder, error);
  if (/^SQLITE_IOERR_(RD|CHECKRESERVED)?LOCK$/.test(code)) return cannotLock("io", address, error);
  if (isDenied(error)) return accessDenied(address, error);
  const fault = isMediumFault(error) ? undefined : faultIn(error);
  if (fault) return damagedDatabase(address, fault);
  const isReadOnly = code === "EROFS" || code.startsWith("SQLITE_READONLY");
  let kind: OsdErrorKind = "io";
  if (isReadOnly) kind = "read-only";
  else if (isMediumFault(error)) kind = "medium";
  return new OsdError(kind, address, messageOf(error), { cause: error, hint: hintFor(error) });
}
