export interface ErrorDetails {
  /** What the user can do about it. */
  hint?: string;
  cause?: unknown;
}

/** Every failure that this package foresees. */
export class ExofsError extends Error {
  readonly hint: string | undefined;

  constructor(message: string, { hint, cause }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.name = new.target.name;
    this.hint = hint;
  }
}

/** The request is wrong in itself, whatever the devices hold. */
export class UsageError extends ExofsError {}

/** The user stopped the work, at a point from which the same command completes it. */
export class CancelledError extends ExofsError {}

export function errnoOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The message of a system error, without its code, call and path: "permission denied". */
export function reasonOf(error: unknown): string {
  return errnoOf(error) ? messageOf(error).replace(/^\w+: |, \w+( '.*)?$/gs, "") : messageOf(error);
}

/** For cleaning up: runs every step, and then throws the first failure. */
export function runAll(...steps: (() => void)[]): void {
  const failures: unknown[] = [];
  for (const step of steps) {
    try {
      step();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
}
