import { setTimeout } from "node:timers/promises";
import { EMPTY, sameBytes } from "../../util/bytes.js";
import { settleAll } from "../../util/concurrency.js";
import type { Osd } from "../osd.js";
import { claimedBy, readClaim } from "./attributes.js";
import { stateOfClaim } from "./claimant.js";

/** A claim from elsewhere that is not renewed for so long is taken for abandoned. */
export const EXPIRY_MS = 20_000;
const POLL_MS = 250;

/**
 * Resolves when no claim on these partitions is in use, and throws if one is. Gives the abandoned claims that
 * are still there, in the same order.
 */
export async function awaitVacancy(osd: Osd, pids: readonly bigint[]): Promise<(Buffer | undefined)[]> {
  const readAll = () => settleAll(pids.map((pid) => readClaim(osd, pid)));
  let claims = await readAll();
  for (const [index, claim] of claims.entries())
    if (claim && stateOfClaim(claim) === "running") throw claimedBy(osd, pids[index] as bigint, claim);
  const isUndecided = () => claims.some((claim) => claim && stateOfClaim(claim) === "elsewhere");
  for (let waited = 0; waited < EXPIRY_MS && isUndecided(); waited += POLL_MS) {
    await setTimeout(POLL_MS);
    const earlier = claims;
    claims = await readAll();
    for (const [index, claim] of claims.entries()) {
      const wasRenewed = claim && !sameBytes(claim, earlier[index] ?? EMPTY);
      if (wasRenewed) throw claimedBy(osd, pids[index] as bigint, claim);
    }
  }
  return claims;
}
