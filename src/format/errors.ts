import { ExofsError } from "../util/errors.js";

/** Bytes, or a value to encode, that the format does not allow. */
export class FormatError extends ExofsError {
  constructor(
    readonly structure: string,
    readonly field: string,
    readonly reason: string,
  ) {
    super(`${structure}, ${field}: ${reason}`);
  }
}

/** What `decode` gives, or the `FormatError` that it throws. */
export function attempt<T>(decode: () => T): T | FormatError {
  try {
    return decode();
  } catch (error) {
    if (error instanceof FormatError) return error;
    throw error;
  }
}

export function decodedOrUndefined<T>(
  bytes: Buffer | undefined,
  decode: (bytes: Buffer) => T,
): T | undefined {
  const result = bytes && attempt(() => decode(bytes));
  return result instanceof FormatError ? undefined : result;
}
