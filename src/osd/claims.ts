import { waitForUnmounts } from "../util/mount-servers.js";
import type { DeviceClaim } from "./claim/device-claim.js";
import { isOsdError } from "./errors.js";
import { interceptChanges } from "./intercept.js";
import type { OpenOptions, Osd } from "./osd.js";

export { CLAIM_ATTRIBUTE, dropClaim } from "./claim/attributes.js";

/** A store is locked by whoever writes to it. Any number of hosts can log in to a real device. */
export const isStore = (osd: Osd): boolean => osd.store !== undefined;

/** `osd`, which changes nothing without the claim. The claim's own writes pass beneath this. */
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

/** Opens a device once the mounts that have just been unmounted are done with it. A writer holds its claim until `close`. */
export async function openClaimed(open: () => Promise<Osd>, { write, blank }: OpenOptions): Promise<Osd> {
  const osd = await open().catch(async (error: unknown) => {
    if (!isOsdError(error, "busy")) throw error;
    await waitForUnmounts();
    return open();
  });
  if (isStore(osd)) return osd;
  try {
    await waitForUnmounts();
    return write ? await takeClaim(osd, blank) : osd;
  } catch (error) {
    await osd.close().catch(() => {});
    throw error;
  }
}
