import { UsageError } from "../util/errors.js";
import type { VolumeOptions } from "../volume/open.js";
import type { Arguments } from "./arguments.js";
import type { OptionSpecs } from "./option-specs.js";
import { arePlaces } from "./places.js";
import type { Terminal } from "./terminal.js";
import { seconds } from "./values.js";

export const JSON_OPTION: OptionSpecs = { json: { describe: "Print the result as one JSON document" } };

export const TIMEOUT_OPTION: OptionSpecs = {
  timeout: {
    value: "SECONDS",
    describe: "Give up on a command to a real device after this time (default 60)",
  },
};

export const SCAN_OPTION: OptionSpecs = {
  scan: { value: "WHERE", describe: "Find the other members in a folder of stores, /dev or iscsi://portal" },
};

/** What the owner knows of the members. */
export const MEMBER_OPTIONS: OptionSpecs = {
  stale: { value: "DEVICE", describe: "This member is out of date, whatever the devices show" },
  "accept-members": { describe: "Take the members as they are, though they differ" },
};

/** Of every command that works on an existing volume. */
export const VOLUME_OPTIONS: OptionSpecs = {
  pid: { value: "ID", describe: "The partition, if the devices hold more than one exofs" },
  ...SCAN_OPTION,
  osdname: { value: "NAME", describe: "With --scan: choose the volume that has this member" },
  ...MEMBER_OPTIONS,
  ...TIMEOUT_OPTION,
};

export const timeoutOf = (args: Arguments): number | undefined => args.value("timeout", seconds);

/** The devices, with those after --stale that are not among them. */
export async function withStaleDevices(devices: readonly string[], args: Arguments): Promise<string[]> {
  const all = [...devices];
  for (const address of args.all("stale")) {
    const { canonicalAddress } = await import("../osd/open.js");
    const named = await Promise.all([...all, ...args.all("with")].map(canonicalAddress));
    if (!named.includes(await canonicalAddress(address))) all.push(address);
  }
  return all;
}

export const ownersWordIn = (args: Arguments): Pick<VolumeOptions, "stale" | "acceptMembers"> => ({
  stale: args.all("stale"),
  acceptMembers: args.has("accept-members"),
});

/** Whether the operands stand for --scan. Beside that option, they are always devices. */
export const scansOperands = async (args: Arguments, operands: readonly string[]): Promise<boolean> =>
  !args.has("scan") && (await arePlaces(operands));

/** The volume that the operands and `VOLUME_OPTIONS` name: by its members, or by the places that hold them. */
export async function volumeOf(
  args: Arguments,
  terminal: Terminal,
  operands = args.operands,
): Promise<VolumeOptions> {
  const pid = args.whole("pid", { octal: true });
  const osdname = args.text("osdname");
  const timeoutSeconds = timeoutOf(args);
  const isScan = await scansOperands(args, operands);
  const where = isScan ? operands : args.all("scan");
  const members = isScan ? [] : operands;
  const old = args.all("old").filter((address) => !members.includes(address));
  const devices = await withStaleDevices([...members, ...old], args);
  const onWarning = (message: string, hint?: string) => terminal.warn(message, hint);
  if (where.length === 0) {
    if (devices.length === 0)
      throw new UsageError("no device is named", { hint: "Name the volume's devices, or use --scan." });
    if (osdname !== undefined)
      throw new UsageError("--osdname chooses among the volumes that --scan finds, and there is no --scan");
    return { devices, pid, timeoutSeconds, onWarning, ...ownersWordIn(args) };
  }
  const { findMembers } = await import("../volume/members/find-members.js");
  const found = await findMembers({
    where,
    devices,
    pid,
    osdname,
    timeoutSeconds,
    except: args.all("with"),
    onFailure: ({ message, hint }) => terminal.warn(message, hint),
  });
  return { ...found, timeoutSeconds, onWarning, ...ownersWordIn(args) };
}
