import { printable } from "../util/text.js";
import type { Basis } from "../volume/evidence/decision.js";
import { basisOf, type Finding } from "./finding.js";
import { kindOf, type ProblemCode, passOf } from "./problems/index.js";

export interface Problem {
  /** Stable from release to release. */
  code: ProblemCode;
  severity: "problem" | "note";
  pass: number;
  /** For people: it names the path, inode and device, and is safe to print. */
  message: string;
  path?: Buffer;
  inode?: bigint;
  device?: string;
  stripe?: bigint;
  /** What the repair does, if there is one; else `noRepair` says why, or what to do. */
  repair?: string;
  noRepair?: string;
  /** Whether it, and what its repair does, rest on facts or on a guess. */
  basis: Basis;
  /** The repair rests on facts, and loses nothing. */
  preen: boolean;
  repaired: boolean;
}

/**
 * Whether it keeps another job from writing. Differing generations do not: any job that writes makes them
 * equal.
 */
export const standsInTheWay = ({ severity, code }: Problem): boolean =>
  severity === "problem" && code !== "generations-differ";

/** What the message starts with: the path, inode and device, as far as they are known. */
function placeOf({ text, ino, device }: Finding, path: Buffer | undefined): string | undefined {
  const inode = ino === undefined ? undefined : `inode ${ino}`;
  const subject = path ? `${printable(path)} (${inode})` : inode;
  if (subject) return device ? `${subject} on ${device}` : subject;
  const startsWithDevice = text.startsWith(device ?? "");
  return startsWithDevice ? undefined : device;
}

export function problemOf(finding: Finding, path: Buffer | undefined): Problem {
  const { code, text, ino, device, stripe } = finding;
  const kind = kindOf(code);
  const noRepair = finding.noRepair ?? (finding.fix ? undefined : kind.noRepair);
  const place = placeOf(finding, path);
  return {
    code,
    severity: kind.note ? "note" : "problem",
    pass: passOf(code),
    message: place ? `${place}: ${text}` : text,
    path,
    inode: ino,
    device,
    stripe,
    repair: noRepair ? undefined : (finding.repair ?? kind.repair),
    noRepair,
    basis: basisOf(finding),
    preen: !noRepair && basisOf(finding) === "fact" && (finding.preen ?? kind.preen ?? false),
    repaired: false,
  };
}
