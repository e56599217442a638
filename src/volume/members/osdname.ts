import { MAX_OSDNAME_LENGTH } from "../../format/device-table.js";
import { UsageError } from "../../util/errors.js";
import { printable } from "../../util/text.js";

export const newOsdname = (): Buffer => Buffer.from(crypto.randomUUID());

/** The name as bytes, if a device table can hold it. */
export function validOsdname(name: string | Buffer): Buffer {
  const bytes = Buffer.from(name);
  if (bytes.length === 0) throw new UsageError("an osdname must not be empty");
  if (bytes.length > MAX_OSDNAME_LENGTH) {
    throw new UsageError(
      `the osdname ${printable(bytes)} has ${bytes.length} bytes; a device table holds at most ${MAX_OSDNAME_LENGTH}`,
    );
  }
  return bytes;
}

/** The list of retired members keeps this many of the latest names, each followed by a NUL. */
const RETIRED_KEPT = 64;

export const encodeRetired = (names: readonly Buffer[]): Buffer =>
  Buffer.concat(names.slice(-RETIRED_KEPT).flatMap((name) => [name, Buffer.of(0)]));

export const decodeRetired = (bytes: Buffer | undefined): Buffer[] =>
  (bytes?.toString("latin1").split("\0") ?? []).filter(Boolean).map((name) => Buffer.from(name, "latin1"));
