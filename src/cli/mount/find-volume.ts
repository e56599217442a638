import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { isOsdError, type OsdError } from "../../osd/errors.js";
import { ExofsError } from "../../util/errors.js";
import { realPath } from "../../util/files.js";
import { findMembers } from "../../volume/members/find-members.js";
import { survey } from "../../volume/members/survey.js";
import type { VolumeOptions } from "../../volume/open.js";
import type { Arguments } from "../arguments.js";
import type { Terminal } from "../terminal.js";
import { ownersWordIn, timeoutOf, withStaleDevices } from "../volume-options.js";

/** The portal or the folder in which a device lies. Undefined for an address that is such a place itself. */
function placeOf(address: string): string | undefined {
  const [, portal, path] = /^([a-z][a-z0-9+.-]*:\/\/[^/]*)(.*)$/is.exec(address) ?? [];
  if (portal) return /^\/[^/]+\/[^/]/.test(path ?? "") ? portal : undefined;
  if (/^\/dev\/osd\d+$/.test(realPath(address))) return "/dev";
  const isFolderOfStores =
    existsSync(address) && !["md", "dfiles"].some((part) => existsSync(join(address, part)));
  return isFolderOfStores ? undefined : dirname(resolve(address));
}

/**
 * Like the driver: one device leads to the others, and with osdname= it is not that device that counts, but the
 * one with the name. `args` has the options that name the volume, and further devices as its operands.
 */
export async function findVolume(
  source: string,
  args: Arguments,
  terminal: Pick<Terminal, "warn">,
): Promise<VolumeOptions> {
  const [pid, osdname, timeoutSeconds] = [
    args.whole("pid", { octal: true }),
    args.text("osdname"),
    timeoutOf(args),
  ];
  const [place, scans] = [placeOf(source), args.all("scan")];
  const devices = await withStaleDevices(
    [...(place && osdname === undefined ? [source] : []), ...args.operands],
    args,
  );
  if (devices.includes(source) && scans.length === 0) {
    // Other volumes are not looked at without need.
    const { volumes } = await survey({ where: [], devices, timeoutSeconds });
    if (volumes.every((volume) => volume.complete || (pid ?? volume.pid) !== volume.pid))
      return { devices, pid, timeoutSeconds, ...ownersWordIn(args) };
  }
  const failures: OsdError[] = [];
  const report = () => {
    for (const { message, hint } of failures) terminal.warn(message, hint);
  };
  const where = place && scans.length > 0 ? scans : [place ?? source, ...scans];
  const onFailure = (failure: OsdError) => failures.push(failure);
  const found = await findMembers({ where, devices, pid, osdname, timeoutSeconds, onFailure }).catch(
    (error) => {
      if (error instanceof ExofsError && !isOsdError(error, "busy")) report();
      throw error;
    },
  );
  if (failures.length > 0) {
    const { volumes } = await survey({ where: [], devices: found.devices, timeoutSeconds });
    if (!volumes.some((volume) => volume.pid === found.pid && volume.complete)) report();
  }
  return { ...found, timeoutSeconds, ...ownersWordIn(args) };
}
