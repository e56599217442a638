import { OsdError } from "../errors.js";
import type { OpenOptions, Osd } from "../osd.js";
import { Channel } from "./channel.js";
import { whyNoOsd } from "./inquiry.js";
import { DEFAULT_TIMEOUT_SECONDS, type ScsiLink } from "./link.js";
import { ScsiOsd } from "./scsi-osd.js";
import { describeSense, isRefusal, SenseKey } from "./sense.js";

/** The OSD at the end of a link, which it then owns. The link is closed if there is none. */
export async function openScsiOsd(
  link: ScsiLink,
  { timeoutSeconds = DEFAULT_TIMEOUT_SECONDS }: OpenOptions = {},
): Promise<Osd> {
  try {
    const reason = await whyNoOsd(link, timeoutSeconds);
    if (reason) throw new OsdError("no-device", link.address, reason);
    const channel = new Channel(link, timeoutSeconds);
    await channel.learnName();
    return new ScsiOsd(channel);
  } catch (error) {
    await link.close();
    if (!isRefusal(error, SenseKey.illegalRequest)) throw error;
    const refusal = `the device refuses OSD-2 commands: ${describeSense(error.sense)}`;
    throw new OsdError("no-device", link.address, refusal, {
      hint: "It seems to speak only OSD-1, which these tools do not.",
    });
  }
}
