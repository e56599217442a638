import { constants } from "node:os";
import { ExofsError, errnoOf, reasonOf } from "../util/errors.js";
import { printable } from "../util/text.js";
import { ItemError } from "./sink.js";

const FULL = ["ENOSPC", "EDQUOT"];
/** These would fail every file that follows too. */
const FATAL = [...FULL, "EROFS", "EIO", "ENOTCONN", "ESTALE", "EHOSTDOWN", "ENODEV", "EMFILE", "ENFILE"];

/** Node has no names or words for these. */
const UNNAMED = { EDQUOT: "disk quota exceeded", ESTALE: "stale file handle", EBADMSG: "bad message" };

function unnamedError(error: unknown): { code: string; reason: string } | undefined {
  const errno = (error as NodeJS.ErrnoException | undefined)?.errno;
  for (const [code, reason] of Object.entries(UNNAMED))
    if (errno === -constants.errno[code as keyof typeof UNNAMED]) return { code, reason };
  return undefined;
}

/**
 * The code of a failed system call on the destination. A failure of the volume's devices is an `ExofsError`,
 * and has none.
 */
export const hostErrno = (error: unknown): string | undefined =>
  error instanceof ExofsError ? undefined : (unnamedError(error)?.code ?? errnoOf(error));

export const hostReason = (error: unknown): string => unnamedError(error)?.reason ?? reasonOf(error);

export const isFatal = (error: unknown): boolean => FATAL.includes(hostErrno(error) ?? "");
export const isFull = (error: unknown): boolean => FULL.includes(hostErrno(error) ?? "");

export const refused = (reason: string): ItemError => new ItemError({ kind: "refused", reason });

/** Ends the extraction. It keeps the system's `code`. */
export const writeFailure = (cause: unknown, path: Buffer, hint: string): ExofsError =>
  Object.assign(new ExofsError(`cannot write ${printable(path)}: ${hostReason(cause)}`, { hint, cause }), {
    code: hostErrno(cause),
  });

export const folderFailure = (cause: unknown, path: Buffer): ExofsError =>
  writeFailure(
    cause,
    path,
    isFull(cause)
      ? "Make room and run the same command again, with --force, or send a part to another disk with --path."
      : "Once that is fixed, run the same command again, with --force, to finish.",
  );

/** For calls whose failure is no loss. False if this one failed. */
export function succeeds(call: () => void): boolean {
  try {
    call();
    return true;
  } catch {
    return false;
  }
}
