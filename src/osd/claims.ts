import { realPath } from "../host/files.js";
import { finishingServers, mayHaveFileOpenIn, waitForUnmounts } from "../host/mount-servers.js";
import { settleAll } from "../util/concurrency.js";
import { ROOT, readClaim } from "./claim/attributes.js";
import { runningProcessOf } from "./claim/claimant.js";
import type { DeviceClaim } from "./claim/device-claim.js";
import { isOsdError } from "./errors.js";
import { interceptChanges } from "./intercept.js";
import type { OpenOptions, Osd } from "./osd.js";

export { CLAIM_ATTRIBUTE, dropClaim } from "./claim/attributes.js";

/** A store is locked by whoever writes to it. Any number of hosts can log in to a real device. */
export const isStore = (osd: Osd): boolean => osd.store !== undefined;

/** Wraps `osd` so that every change needs a fresh claim. The claim's own writes go to `osd` directly. */
function heldBy(claim: DeviceClaim, osd: Osd): Osd {
  osd.obeyLease?.(claim);
  return {
    ...interceptChanges(osd, async ({ method }, apply) => {
      if (method === "format") return claim.acrossFormat(apply);
      if (!claim.isFresh) await claim.confirm();
      await apply();
    }),
    lease: claim,
    async flush() {
      await osd.flush();
      await claim.confirm();
    },
    async close() {
      await claim.release();
      await osd.close();
    },
  };
}

async function takeClaim(osd: Osd, isBlank: boolean | undefined): Promise<Osd> {
  const { DeviceClaim } = await import("./claim/device-claim.js");
  const claim = new DeviceClaim(osd, isBlank);
  try {
    await claim.take();
  } catch (error) {
    await claim.release();
    throw error;
  }
  return heldBy(claim, osd);
}

/** Of these processes on this host, the ones that have a claim on the real device. */
async function claimantsAmong(pids: readonly number[], osd: Osd): Promise<number[]> {
  if (pids.length === 0) return [];
  // Errors are ignored here, since the job will meet them again and report them.
  const partitions = await osd.listPartitions().catch(() => []);
  const claims = await settleAll(
    [ROOT, ...partitions].map((pid) => readClaim(osd, pid).catch(() => undefined)),
  );
  return pids.filter((pid) => claims.some((claim) => claim && runningProcessOf(claim) === pid));
}

/**
 * Opens a device. If it has just been unmounted, this waits until the mount's process is done with it. A writer
 * holds its claim until `close`.
 */
export async function openClaimed(
  address: string,
  open: () => Promise<Osd>,
  { write, blank }: OpenOptions,
): Promise<Osd> {
  const osd = await open().catch(async (error: unknown) => {
    if (!isOsdError(error, "busy")) throw error;
    await waitForUnmounts(
      finishingServers().filter((pid) => mayHaveFileOpenIn(realPath(`${address}/md`), pid)),
    );
    return open();
  });
  if (isStore(osd)) return osd;
  try {
    await waitForUnmounts(await claimantsAmong(finishingServers(), osd));
    return write ? await takeClaim(osd, blank) : osd;
  } catch (error) {
    await osd.close().catch(() => {});
    throw error;
  }
}
