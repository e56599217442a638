import { EMPTY } from "../../util/bytes.js";
import { OsdError } from "../errors.js";
import { getAttribute } from "../objects.js";
import type { AttributeId, Osd } from "../osd.js";
import { describeClaimant } from "./claimant.js";

/** Every writer renews this on the root object. A mount does so on its partition too. */
export const CLAIM_ATTRIBUTE = { page: 0xf0000003, number: 0x1ff };
/** On the root object: the last writer that tried to take the claim. Never renewed, so a change shows a takeover. */
export const TICKET_ATTRIBUTE = { page: 0xf0000003, number: 0x1fe };
/** The partition ID of the root object. */
export const ROOT = 0n;

export const isOfClaim = ({ page, number }: AttributeId): boolean =>
  [CLAIM_ATTRIBUTE, TICKET_ATTRIBUTE].some((id) => id.page === page && id.number === number);

export const readClaim = (osd: Osd, pid: bigint): Promise<Buffer | undefined> =>
  getAttribute(osd, pid, 0n, CLAIM_ATTRIBUTE);

/** Removes what an interrupted mount has left on its partition. */
export async function dropClaim(osd: Osd, pid: bigint): Promise<void> {
  if (await readClaim(osd, pid)) await osd.setAttributes(pid, 0n, [{ ...CLAIM_ATTRIBUTE, value: EMPTY }]);
}

export function claimedBy({ address }: Osd, pid: bigint, claim: Buffer): OsdError {
  const use = pid === ROOT ? "being written" : "mounted for writing";
  const hint = pid === ROOT ? "Stop that first, or wait until it ends." : "Unmount it first.";
  return new OsdError("busy", address, `the device is ${use} by ${describeClaimant(claim)}`, { hint });
}
