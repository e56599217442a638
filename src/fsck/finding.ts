import type { Basis } from "../volume/evidence/decision.js";
import { type Facts, kindOf, type ProblemCode } from "./problems/index.js";

/** For a repair that learns only on its way that it replaces stored bytes. */
export interface Safeguard {
  startSaving(): Promise<unknown>;
}

export interface Circumstances {
  ino?: bigint;
  /** The device's address. */
  device?: string;
  /** For a problem of a directory entry: the directory, which the repair alters, and the name. */
  entry?: { directory: bigint; name: Buffer };
  stripe?: bigint;
  /** Tells apart findings that would otherwise read the same. */
  position?: bigint;
  /**
   * Repairs it. It reads again what it changes, since other repairs of its stage may have come first. It may
   * give further findings that it has settled on its way.
   */
  fix?: (safeguard: Safeguard) => Promise<Finding[] | unknown>;
  /** These overrule the table of problems. */
  repair?: string;
  noRepair?: string;
  preen?: boolean;
  basis?: Basis;
  discards?: boolean;
  /** While it remains, names may be hidden, so an inode that seems to lack one may not. */
  hidesNames?: boolean;
}

export interface Finding extends Circumstances {
  code: ProblemCode;
  text: string;
}

export function finding<Code extends ProblemCode>(
  code: Code,
  facts: Facts<Code>,
  circumstances: Circumstances = {},
): Finding {
  return { code, text: kindOf(code).describe(facts as never), ...circumstances };
}

export const basisOf = (found: Finding): Basis => found.basis ?? kindOf(found.code).basis ?? "fact";
export const discardsBytes = (found: Finding): boolean =>
  found.discards ?? kindOf(found.code).discards ?? false;

/** The inode that the repair alters. */
export const subjectOf = ({ entry, ino }: Finding): bigint | undefined => entry?.directory ?? ino;

/** The same in every round for the same problem. */
export function keyOf({ code, ino, device, entry, position, text }: Finding): string {
  return [code, ino, device, entry?.directory, entry?.name.toString("hex"), position, text].join(" ");
}

/** Thrown by a repair that the device refuses for this object alone. The problem stays, and the run goes on. */
export class RepairRefused extends Error {}
