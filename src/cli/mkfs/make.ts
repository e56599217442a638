import { isRoot } from "../../host/files.js";
import { mkfs, type RootOwner } from "../../mkfs/mkfs.js";
import type { MkfsPlan, PlannedDevice } from "../../mkfs/plan.js";
import { UsageError } from "../../util/errors.js";
import { hex } from "../../util/numbers.js";
import { byteSize, count, printable, shellWord } from "../../util/text.js";
import { describeLayout } from "../../volume/members/describe-layout.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { layoutOptionsOf } from "../layout-options.js";
import { storeSchemaOf } from "../store-schema.js";
import { aligned, type Terminal } from "../terminal.js";
import { parseValue, userOrGroupId } from "../values.js";
import { timeoutOf } from "../volume-options.js";
import { devicesOf } from "./devices.js";

const isRealDevice = (address: string) => /^(iscsi:\/\/|\/dev\/osd)/i.test(address);

function deviceText(
  { address, osdname, format, capacity, storeSchema }: PlannedDevice,
  dryRun: boolean,
): string {
  const parts = [address, osdname.length > 0 ? `osdname ${printable(osdname)}` : "no osdname"];
  if (format) {
    const formatted = dryRun ? "to be formatted" : "formatted";
    parts.push(capacity ? `${formatted} to ${byteSize(capacity)}` : formatted);
  }
  if (storeSchema) parts.push(`${storeSchema} schema`);
  return parts.join(", ");
}

function summary({ pid, version, dataMap, devices, contents }: MkfsPlan, dryRun: boolean): string {
  const rows = devices.map((device, index) => [`device ${index}`, deviceText(device, dryRun)]);
  const filled = contents
    ? [["files", `${count(contents.inodes, "inode")}, ${byteSize(contents.bytes)}`]]
    : [];
  const node = devices.find(({ address }) => /^\/dev\/osd\d+$/.test(address))?.address ?? "/dev/osdN";
  return [
    `${dryRun ? "Would make" : "Made"} an exofs file system, format version ${version}, in partition ${hex(pid)}.`,
    aligned([["layout", describeLayout(dataMap)], ...filled, ...rows], "  "),
    "To mount it:",
    `  mount -t exofs -o pid=${hex(pid)} ${shellWord(devices[0]?.address ?? node)} /mnt`,
    `Or with the kernel's driver, on Linux ${version === 0 ? "2.6.30 to 2.6.32" : "2.6.33 to 5.0"}:`,
    `  mount -t exofs -o pid=${hex(pid)} ${shellWord(node)} /mnt`,
    ...(!dryRun && devices.some(({ address, format }) => format && isRealDevice(address))
      ? ["A Linux host must log in again before it mounts: it reads a device's osdname only at login."]
      : []),
  ].join("\n");
}

function announce({ devices, warnings }: MkfsPlan, terminal: Terminal): void {
  for (const warning of warnings) terminal.warn(warning);
  for (const { address, destroys } of devices)
    for (const what of destroys) terminal.tell(`${address} contains ${what}`);
}

function sourceDateEpoch(): number | undefined {
  const text = process.env.SOURCE_DATE_EPOCH;
  if (text && !/^\d+$/.test(text))
    throw new UsageError(`SOURCE_DATE_EPOCH must be a number of seconds, not "${text}"`);
  return text ? Number(text) : undefined;
}

function rootOwnerOf(args: Arguments): RootOwner | undefined {
  if (!args.has("root-owner")) return undefined;
  const text = args.text("root-owner");
  if (text === undefined) return { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };
  const [, uid, gid] = /^(.*):(.*)$/s.exec(text) ?? [];
  if (uid === undefined || gid === undefined)
    throw new UsageError(`--root-owner needs UID:GID, not "${text}"`);
  const idOf = (digits: string) => parseValue("--root-owner", digits, userOrGroupId());
  return { uid: idOf(uid), gid: idOf(gid) };
}

export async function runMake(args: Arguments, terminal: Terminal): Promise<number> {
  for (const option of ["undo-file", "scan"])
    if (args.has(option)) throw new UsageError(`--${option} works only with --upgrade`);
  const pid = args.whole("pid", { octal: true });
  if (pid === undefined)
    throw new UsageError("--pid is needed", { hint: "It is the partition's ID, such as --pid=0x10000." });
  const dryRun = args.has("dry-run");
  const force = args.has("force");
  const plan = await mkfs({
    ...terminal.control(),
    pid,
    devices: devicesOf(args.words),
    ...layoutOptionsOf(args),
    storeSchema: storeSchemaOf(args),
    rootdir: args.text("rootdir"),
    rootOwner: rootOwnerOf(args),
    time: sourceDateEpoch(),
    version: args.number("fs-version"),
    timeoutSeconds: timeoutOf(args),
    dryRun,
    force,
    async confirm(plan) {
      announce(plan, terminal);
      const destroysAnything = plan.devices.some(({ destroys }) => destroys.length > 0);
      if (force || !terminal.isInteractive || !destroysAnything) return true;
      return /^y(es)?$/.test((await terminal.ask("Destroy it and proceed? [y/N]")) ?? "");
    },
  });
  if (dryRun) announce(plan, terminal);
  if (args.has("quiet") && !dryRun) return Exit.ok;
  terminal.print(summary(plan, dryRun));
  if (!isRoot() && !args.has("root-owner") && !args.has("rootdir"))
    terminal.print("Only root may write to its root directory. To make that yours, add --root-owner.");
  return Exit.ok;
}
