import { isOsdError, type OsdError } from "../osd/errors.js";
import { ExofsError, messageOf } from "../util/errors.js";
import { findMembers } from "../volume/members/find-members.js";
import { survey } from "../volume/members/survey.js";
import type { VolumeOptions } from "../volume/open.js";
import type { Arguments } from "./arguments.js";
import { placeOf } from "./places.js";
import type { Terminal } from "./terminal.js";
import { ownersWordIn, timeoutOf, withStaleDevices } from "./volume-options.js";

/** What the command line names: the first operand, further devices, and places to scan. */
interface Named {
  source: string;
  others: string[];
  scans: string[];
}

/**
 * As with the Linux driver, one device leads to the others. With osdname=, the source only says where to look,
 * and the device with that name chooses the volume.
 */
async function findAmong(
  { source, others, scans }: Named,
  args: Arguments,
  terminal: Pick<Terminal, "warn">,
): Promise<VolumeOptions> {
  const pid = args.whole("pid", { octal: true });
  const osdname = args.text("osdname");
  const timeoutSeconds = timeoutOf(args);
  const place = placeOf(source);
  const isSourceMember = place && osdname === undefined;
  const devices = await withStaleDevices(isSourceMember ? [source, ...others] : others, args);
  if (devices.includes(source) && scans.length === 0) {
    // If the named devices are a complete volume, no others are opened.
    const { volumes } = await survey({ where: [], devices, timeoutSeconds });
    const candidates = volumes.filter((volume) => pid === undefined || volume.pid === pid);
    if (candidates.every((volume) => volume.complete))
      return { devices, pid, timeoutSeconds, ...ownersWordIn(args) };
  }
  // Devices that cannot be opened are mentioned only if the volume is not found, or is incomplete.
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

/** Undefined if the address is not among them, or nothing would be left to say which volume is meant. */
function without({ source, others, scans }: Named, address: string): Named | undefined {
  if (address === source) {
    const [next, ...rest] = others;
    return next === undefined ? undefined : { source: next, others: rest, scans };
  }
  if (![...others, ...scans].includes(address)) return undefined;
  const isLeft = (one: string) => one !== address;
  return { source, others: others.filter(isLeft), scans: scans.filter(isLeft) };
}

/**
 * `args` has the options that name the volume, and further devices as its operands. A device or a place that is
 * absent is left out, so that a volume that has lost a member still mounts.
 */
export async function findVolume(
  source: string,
  args: Arguments,
  terminal: Pick<Terminal, "warn">,
): Promise<VolumeOptions> {
  let named: Named = { source, others: args.operands, scans: args.all("scan") };
  for (;;) {
    try {
      return await findAmong(named, args, terminal);
    } catch (error) {
      const rest = isOsdError(error, "no-device", "io") ? without(named, error.address) : undefined;
      if (!rest) throw error;
      terminal.warn(`${messageOf(error)}; going on without it`);
      named = rest;
    }
  }
}
