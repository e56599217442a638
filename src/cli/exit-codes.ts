import { CancelledError, UsageError } from "../util/errors.js";

/** Those of fsck(8), for every command. */
export const Exit = {
  ok: 0,
  corrected: 1,
  uncorrected: 4,
  operational: 8,
  usage: 16,
  cancelled: 32,
} as const;

export function exitCodeFor(error: unknown): number {
  if (error instanceof UsageError) return Exit.usage;
  return error instanceof CancelledError ? Exit.cancelled : Exit.operational;
}
