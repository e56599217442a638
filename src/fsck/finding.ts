import type { Basis } from "../volume/evidence/decision.js";
import { type Facts, kindOf, type ProblemCode } from "./problems/index.js";

/** Lets a repair start the undo file, if it finds out only while running that it overwrites stored bytes. */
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
   * return further findings, which it has repaired along the way.
   */
  fix?: (safeguard: Safeguard) => Promise<Finding[] | unknown>;
  /** These overrule the table of problems. */
  repair?: string;
  noRepair?: string;
  preen?: boolean;
  basis?: Basis;
  discards?: boolean;
  /** While it remains, names may be hidden, so what looks like an orphan may not be one. */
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

/** Identifies a problem from one round to the next. */
export function keyOf({ code, ino, device, entry, position, text }: Finding): string {
  return [code, ino, device, entry?.directory, entry?.name.toString("hex"), position, text].join(" ");
}

/** Thrown by a repair that the device refuses for this object alone. The problem stays, and the run goes on. */
export class RepairRefused extends Error {}
