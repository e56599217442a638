import { OsdError } from "../errors.js";
import type { Transport } from "../osd.js";
import { reportLuns, whyNoOsd } from "../scsi/inquiry.js";
import { DEFAULT_TIMEOUT_SECONDS } from "../scsi/link.js";
import { openScsiOsd } from "../scsi/open.js";
import { formatAddress, type Portal, parseAddress, parseDeviceAddress } from "./address.js";
import { sendTargets } from "./discovery.js";
import { connectTarget } from "./link.js";

async function osdsOfTarget(portal: Portal, target: string, timeoutSeconds: number): Promise<string[]> {
  const linkTo = await connectTarget(portal, target, timeoutSeconds);
  try {
    const found: string[] = [];
    for (const lun of await reportLuns(linkTo(0), timeoutSeconds))
      if (!(await whyNoOsd(linkTo(lun), timeoutSeconds)))
        found.push(formatAddress({ ...portal, target, lun }));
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
    for (const target of named ? [named] : (await sendTargets(portal, timeoutSeconds)).sort()) {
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
