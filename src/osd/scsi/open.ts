import { OsdError } from "../errors.js";
import type { OpenOptions, Osd } from "../osd.js";
import { Channel } from "./channel.js";
import { DIALECTS } from "./dialect.js";
import { whyNoOsd } from "./inquiry.js";
import { DEFAULT_TIMEOUT_SECONDS, type ScsiLink } from "./link.js";
import { ScsiOsd } from "./scsi-osd.js";
import { describeSense, isRefusal, SenseKey } from "./sense.js";

/** Like Linux: asks for an attribute of the root in each dialect, and goes on to the next after any failure. */
async function detectDialect(link: ScsiLink, timeoutSeconds: number): Promise<Channel> {
  const refusals: string[] = [];
  const failures: OsdError[] = [];
  for (const dialect of DIALECTS) {
    const channel = new Channel(link, dialect, timeoutSeconds);
    try {
      await channel.learnName();
      return channel;
    } catch (error) {
      if (isRefusal(error, SenseKey.illegalRequest))
        refusals.push(`${dialect.name} commands with ${describeSense(error.sense)}`);
      else if (error instanceof OsdError) failures.push(error);
      else throw error;
    }
  }
  // A device is expected to refuse one dialect, so any other failure says more.
  if (failures[0]) throw failures[0];
  throw new OsdError("no-device", link.address, `the device refuses ${refusals.join(", and ")}`, {
    hint: "It may demand OSD security, which neither exofs nor these tools use.",
  });
}

/** The OSD at the end of a link, which it then owns. The link is closed if there is none. */
export async function openScsiOsd(
  link: ScsiLink,
  { timeoutSeconds = DEFAULT_TIMEOUT_SECONDS }: OpenOptions = {},
): Promise<Osd> {
  try {
    const reason = await whyNoOsd(link, timeoutSeconds);
    if (reason) throw new OsdError("no-device", link.address, reason);
    return new ScsiOsd(await detectDialect(link, timeoutSeconds));
  } catch (error) {
    await link.close();
    throw error;
  }
}
