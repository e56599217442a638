import { type ErrorDetails, ExofsError } from "../util/errors.js";
import { hex } from "../util/numbers.js";

export type OsdErrorKind =
  /** The device answered that the object or partition does not exist. */
  | "not-found"
  | "exists"
  | "not-empty"
  | "read-only"
  /** Another process uses the device. */
  | "busy"
  /** The address leads to nothing, or to something that is no OSD. */
  | "no-device"
  /** The device works, but cannot read these bytes. */
  | "medium"
  /** The device, or the way to it, failed. This says nothing about what it holds. */
  | "io";

export class OsdError extends ExofsError {
  readonly kind: OsdErrorKind;
  readonly address: string;

  constructor(kind: OsdErrorKind, address: string, message: string, details?: ErrorDetails) {
    super(`${address}: ${message}`, details);
    this.kind = kind;
    this.address = address;
  }
}

export function isOsdError(error: unknown, ...kinds: OsdErrorKind[]): error is OsdError {
  return error instanceof OsdError && kinds.includes(error.kind);
}

export function describeObject(pid: bigint, oid: bigint): string {
  return oid === 0n ? `partition ${hex(pid)}` : `object ${hex(oid)} of partition ${hex(pid)}`;
}

export const notFound = (address: string, pid: bigint, oid: bigint): OsdError =>
  new OsdError("not-found", address, `${describeObject(pid, oid)} does not exist`);

export const alreadyExists = (address: string, pid: bigint, oid: bigint): OsdError =>
  new OsdError("exists", address, `${describeObject(pid, oid)} exists already`);

export const damagedDatabase = (address: string, fault: string): OsdError =>
  new OsdError("medium", address, fault, {
    hint: "exofs-fsck -y builds a new database from what is left. exofs extract reads the store as it is.",
  });
