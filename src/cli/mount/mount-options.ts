import type { MountOptions } from "../../mount/mount.js";
import { UsageError } from "../../util/errors.js";
import type { Word } from "../getopt.js";
import { parseValue, userOrGroupId } from "../values.js";

/** Each pair is a flag of the kernel and its opposite. */
const KERNEL_FLAGS = [
  ["nosuid", "suid"],
  ["nodev", "dev"],
  ["noexec", "exec"],
  ["sync", "async"],
  ["nosymfollow", "symfollow"],
  ["dirsync"],
];

type Settings = Omit<MountOptions, "at" | "devices">;

const SWITCHES: Record<string, Settings> = {
  ro: { readOnly: true },
  rw: { readOnly: false },
  noatime: { accessTimes: "never" },
  atime: { accessTimes: "relative" },
  relatime: { accessTimes: "relative" },
  strictatime: { accessTimes: "strict" },
  nodiratime: { directoryAccessTimes: false },
  diratime: { directoryAccessTimes: true },
  allow_other: { allowOther: true },
  noallow_other: { allowOther: false },
  check: { check: true },
  nocheck: { check: false },
  accept_members: { acceptMembers: true },
};

/** The driver's, and ours, by the option of the other commands that they stand for. Devices are operands. */
const WITH_VALUE: Record<string, string | undefined> = {
  pid: "pid",
  osdname: "osdname",
  to: "timeout",
  scan: "scan",
  stale: "stale",
  device: undefined,
};

/** They concern mount(8) and systemd, or ask for what is so anyway. */
const IGNORED =
  /^(defaults|_netdev|nofail|(no)?auto|(no)?users?|user=.*|(no)?owner|(no)?group|comment=.*|[xX]-.*|u?helper=.*|default_permissions|(no)?lazytime|(no)?iversion|nomand|errors=remount-ro|norelatime|nostrictatime|silent|loud)$/;

/** For a remount, mount(8) passes on what the mount table shows. */
const OF_REMOUNT = /^(remount$|user_id=|group_id=|seclabel$)/;

export interface ParsedOptions {
  isRemount: boolean;
  settings: Settings;
  /** What names the volume. */
  words: Word[];
}

/** Reads the lists that follow -o. Of two options that contradict each other, the later counts. */
export function parseMountOptions(
  lists: readonly string[],
  { defaultFlags, sloppy }: { defaultFlags: readonly string[]; sloppy: boolean },
): ParsedOptions {
  const flags = new Set(defaultFlags);
  const settings: Settings = {};
  const words: Word[] = [];
  const options = lists.flatMap((list) => list.match(/(?:[^,"]|"[^"]*"?)+/g) ?? []);
  const isRemount = options.includes("remount");
  const isIgnored = (option: string) => IGNORED.test(option) || (isRemount && OF_REMOUNT.test(option));
  for (const option of options) {
    const [, name = "", value] = /^([^=]*)(?:="?(.*?)"?)?$/s.exec(option) ?? [];
    const [flag] = KERNEL_FLAGS.find((pair) => pair.includes(option)) ?? [];
    if (flag) {
      flags[flag === option ? "add" : "delete"](flag);
    } else if (Object.hasOwn(SWITCHES, option)) {
      Object.assign(settings, SWITCHES[option]);
    } else if (Object.hasOwn(WITH_VALUE, name)) {
      if (!value) throw new UsageError(`the mount option ${name} needs a value`);
      words.push({ option: WITH_VALUE[name], value });
    } else if (name === "uid" || name === "gid") {
      settings[name] = parseValue(`the mount option ${name}`, value ?? "", userOrGroupId());
    } else if (!sloppy && !isIgnored(option)) {
      throw new UsageError(`unknown mount option ${option}`, { hint: "man mount.exofs lists them." });
    }
  }
  return { isRemount, settings: { ...settings, flags: [...flags] }, words };
}
