import { closeSync, openSync } from "node:fs";
import { basename } from "node:path";
import { realPath } from "../../host/files.js";
import { limited } from "../../util/concurrency.js";
import { errnoOf, messageOf } from "../../util/errors.js";
import { OsdError } from "../errors.js";
import type { Transport } from "../osd.js";
import type { ScsiLink } from "../scsi/link.js";
import { openScsiOsd } from "../scsi/open.js";
import { bsgNodeOf, listNodes, refuseIfMounted } from "./nodes.js";
import { type Kernel, loadKernel, sendCommand } from "./sg-io.js";

/** For all devices together: each command in flight takes a thread. */
const inTurn = limited(16);

function openLink(address: string, node: string, write: boolean, kernel: Kernel): ScsiLink {
  let fd: number;
  try {
    fd = openSync(node, write ? "r+" : "r");
  } catch (error) {
    const hint = errnoOf(error) === "EACCES" ? "Only root may send it commands." : undefined;
    throw new OsdError("io", address, messageOf(error), { hint, cause: error });
  }
  return {
    address,
    // What every host adapter can map for one command.
    maxTransfer: 128 << 10,
    execute: (command) => inTurn(() => sendCommand(kernel, fd, address, command)),
    async close() {
      if (fd >= 0) closeSync(fd);
      fd = -1;
    },
  };
}

/** The devices /dev/osdN of Linux up to 5.0. */
export function bsgTransport(root = "", kernelFor: (address: string) => Kernel = loadKernel): Transport {
  return {
    canonical: realPath,
    discover: async () => listNodes(root),
    async open(address, options) {
      const name = basename(realPath(root + address));
      const link = openLink(
        address,
        bsgNodeOf(root, address, name),
        options.write ?? false,
        kernelFor(address),
      );
      const osd = await openScsiOsd(link, options);
      try {
        if (options.write) refuseIfMounted(root, address, name, (await osd.identify()).osdname);
        return osd;
      } catch (error) {
        await osd.close();
        throw error;
      }
    },
  };
}
