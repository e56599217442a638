import { type ErrorDetails, ExofsError } from "../../util/errors.js";

/** The failure of an operation on files, with the errno that a system call would give. */
export class FileSystemError extends ExofsError {
  /** The volume was found to be damaged. */
  readonly isDamage: boolean;

  constructor(
    readonly code: `E${string}`,
    message: string,
    details: ErrorDetails & { isDamage?: boolean } = {},
  ) {
    super(message, details);
    this.isDamage = details.isDamage ?? false;
  }
}

export const damaged = (ino: bigint, reason: string): FileSystemError =>
  new FileSystemError("EIO", `inode ${ino}: ${reason}`, { isDamage: true });
