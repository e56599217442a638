import { existsSync, statSync } from "node:fs";
import { constants } from "node:os";
import { errnoOf, messageOf, reasonOf } from "../../util/errors.js";

const EUCLEAN = 117;

/** Node has no name or text for these, with which ext4 and XFS report a damaged inode or a bad checksum. */
const UNNAMED_FAULTS = new Map([
  [-EUCLEAN, "structure needs cleaning"],
  [-constants.errno.EBADMSG, "bad checksum"],
]);

const numberOf = (error: unknown) => (error as NodeJS.ErrnoException | undefined)?.errno ?? 0;
const unnamedFault = (error: unknown) => UNNAMED_FAULTS.get(numberOf(error));

export const isDiskFull = (error: unknown): boolean =>
  numberOf(error) === -constants.errno.EDQUOT || ["ENOSPC", "SQLITE_FULL"].includes(errnoOf(error) ?? "");

/** The host's disk or file system is damaged at this place. */
export const isMediumFault = (error: unknown): boolean =>
  unnamedFault(error) !== undefined || ["EIO", "ENODATA", "EILSEQ"].includes(errnoOf(error) ?? "");

export const isDenied = (error: unknown): boolean => ["EACCES", "EPERM"].includes(errnoOf(error) ?? "");

/** The failure is that of one file or folder, and says nothing of the others, nor that it is absent. */
export const isUnreadable = (error: unknown): boolean => isMediumFault(error) || isDenied(error);

export const faultText = (error: unknown): string => unnamedFault(error) ?? reasonOf(error);

/** Runs `read` again after a fault of the disk. A transient one, as from a loose cable, must not count as damage. */
export function readTwice<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!isMediumFault(error)) throw error;
    return read();
  }
}

/** `existsSync`, except that a fault of the disk is thrown, and not taken for absence. */
export function exists(path: string | Buffer): boolean {
  try {
    return existsSync(path) || statSync(path, { throwIfNoEntry: false }) !== undefined;
  } catch (error) {
    if (isMediumFault(error)) throw error;
    return false;
  }
}

/** Changes that were acknowledged may be gone. The cause is the failure that took them. */
export class ChangesLost extends Error {
  constructor(cause: unknown) {
    super(`changes could not be put on disk: ${messageOf(cause)}`, { cause });
  }
}
