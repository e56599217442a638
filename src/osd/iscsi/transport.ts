import { OsdError } from "../errors.js";
import type { Transport } from "../osd.js";
import { findLuns, whyNoOsd } from "../scsi/inquiry.js";
import { DEFAULT_TIMEOUT_SECONDS, protocolError } from "../scsi/link.js";
import { openScsiOsd } from "../scsi/open.js";
import { formatAddress, type Portal, parseAddress, parseDeviceAddress } from "./address.js";
import { sendTargets } from "./discovery.js";
import { connectTarget } from "./link.js";

/** RFC 7143 allows 223 bytes, and tgt a few more. */
const MAX_NAME_LENGTH = 255;

async function osdsOfTarget(portal: Portal, target: string, timeoutSeconds: number): Promise<string[]> {
  if (target === "" || target.length > MAX_NAME_LENGTH)
    throw protocolError(formatAddress(portal), `a target's name has ${target.length} characters`);
  const linkTo = await connectTarget(portal, target, timeoutSeconds);
  try {
    const found: string[] = [];
    for (const lun of await findLuns(linkTo, timeoutSeconds)) {
      const isOsd = !(await whyNoOsd(linkTo(lun), timeoutSeconds));
      if (isOsd) found.push(formatAddress({ ...portal, target, lun }));
    }
    return found;
  } finally {
    await linkTo(0).close();
  }
}

export const iscsiTransport: Transport = {
  canonical(address) {
    const { host, port, target, lun } = parseDeviceAddress(address);
    return formatAddress({ host, port, target, lun }).toLowerCase();
  },

  async open(address, options) {
    const { target, lun, ...portal } = parseDeviceAddress(address);
    const linkTo = await connectTarget(
      portal,
      target,
      options.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS,
      address,
    );
    return openScsiOsd(linkTo(lun), options);
  },

  async discover(where, { timeoutSeconds = DEFAULT_TIMEOUT_SECONDS }) {
    const { target: named, lun, ...portal } = parseAddress(where);
    if (lun !== undefined) return [where];
    const found: (string | OsdError)[] = [];
    const targets = named ? [named] : (await sendTargets(portal, timeoutSeconds)).sort();
    for (const target of targets) {
      try {
        found.push(...(await osdsOfTarget(portal, target, timeoutSeconds)));
      } catch (error) {
        if (named || !(error instanceof OsdError)) throw error;
        found.push(error);
      }
    }
    return found;
  },
};
