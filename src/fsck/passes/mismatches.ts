import { listed } from "../../util/text.js";
import type { FileData } from "../../volume/data/file-data.js";
import type { Mismatch } from "../../volume/data/mismatches.js";
import { dissenters, isDecided, settle, type Verdict } from "../../volume/evidence/voting.js";
import { type Circumstances, type Finding, finding } from "../finding.js";

function roleOf({ geometry }: FileData, { dataWidth }: Mismatch, slot: number): string | undefined {
  if (slot < dataWidth) return "the data";
  return geometry.parity === 1 ? "the parity" : "PQ"[slot - dataWidth];
}

/** Says which copies the verdict would overwrite, and why. `device` has the first of them. */
export function explain(
  data: FileData,
  mismatch: Mismatch,
  verdict: Verdict,
): { device: string; reason: string } {
  const { volume } = data.components;
  const wrong = dissenters(mismatch, verdict).map(({ slot, device }) => {
    const role = roleOf(data, mismatch, slot);
    return { device: volume.nameOf(device), unit: `${role} on ${volume.nameOf(device)}` };
  });
  const units = listed(wrong.map(({ unit }) => unit));
  const outcome = isDecided(verdict)
    ? "must be wrong"
    : "would be rewritten (if a member is out of date, name it with --stale)";
  const reason = `${verdict.decision.reason}; ${units} ${outcome}`;
  return { device: wrong[0]?.device ?? "", reason };
}

/** For a directory or a symlink, whose redundancy every check verifies, since repairs rely on it. */
export function metadataFinding(
  data: FileData,
  mismatch: Mismatch,
  verdict: Verdict,
  mayLose = false,
): Finding {
  const { device, reason } = explain(data, mismatch, verdict);
  const circumstances: Circumstances = {
    ino: data.components.ino,
    device,
    basis: mayLose ? "guess" : verdict.decision.basis,
    fix: () => settle(data, mismatch, verdict),
  };
  return finding("metadata-copies-differ", { offset: mismatch.fileOffset, reason }, circumstances);
}
