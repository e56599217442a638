import { OsdError } from "../errors.js";
import type { Lease } from "../osd.js";

export const DEFAULT_TIMEOUT_SECONDS = 60;

export interface ScsiCommand {
  cdb: Buffer;
  /** To the device. */
  out: Buffer;
  /** The most bytes that the device may answer with. */
  inLength: number;
  timeoutSeconds: number;
  /** Only for a change. If it is no longer fresh when the command's turn comes, the link throws a `WithheldError`. */
  lease?: Pick<Lease, "isFresh" | "hasRunOut">;
}

export const Status = { good: 0x00, checkCondition: 0x02, busy: 0x08, taskSetFull: 0x28 } as const;

export interface ScsiReply {
  status: number;
  /** The bytes that came. */
  data: Buffer;
  sense: Buffer;
}

/** Carries SCSI commands to one logical unit. Calls may overlap, and every failure is an `OsdError`. */
export interface ScsiLink {
  readonly address: string;
  /** The most bytes that one command should move. */
  readonly maxTransfer: number;
  execute(command: ScsiCommand): Promise<ScsiReply>;
  /** Connects again after a `DroppedError`. */
  reopen?(): Promise<void>;
  close(): Promise<void>;
}

/** The connection ended. If the command was sent, nothing tells whether it took effect. */
export class DroppedError extends OsdError {
  constructor(
    address: string,
    readonly reason: string,
    readonly wasSent: boolean,
  ) {
    super("io", address, reason);
  }
}

/** A change was not sent, since the lease has to be confirmed first. */
export class WithheldError extends OsdError {
  constructor(address: string) {
    super("io", address, "a change has waited for too long to be sent");
  }
}

/** An answer that breaks the protocol. It says nothing about what the device holds. */
export const protocolError = (address: string, what: string): OsdError =>
  new OsdError("io", address, `the target's answer makes no sense: ${what}`);
