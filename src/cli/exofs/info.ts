import { typeName } from "../../format/file-type.js";
import { type InodeInfo, inodeInfo, type VolumeInfo, volumeInfo } from "../../inspect/info.js";
import { hex } from "../../util/numbers.js";
import type { Range } from "../../util/ranges.js";
import { count, listed, printable } from "../../util/text.js";
import { describeLayout } from "../../volume/members/describe-layout.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { bytesField, toJson } from "../json.js";
import { aligned, type Terminal } from "../terminal.js";
import { deviceText, modeText } from "./inode-text.js";
import { layoutRows, layoutsJson } from "./layout-text.js";
import { timeText } from "./local-time.js";
import { subjectOf } from "./path-option.js";
import { stripePicture } from "./stripe-picture.js";

const SHOWN_PIECES = 16;
const SHOWN_EXTENTS = 4;

function backupsText(unprotectedInodes: number, isDegraded: boolean): string {
  if (unprotectedInodes > 0)
    return `${unprotectedInodes} without an up-to-date backup inode would lose owner, mode and times with their device; exofs protect adds them`;
  if (isDegraded) return "none is seen to lack a backup inode, but some of those are on the missing devices";
  return "all have backup inodes, and survive whatever the data survives";
}

function survivalRows({ unprotectedInodes, members }: VolumeInfo): string[][] {
  const away = members.filter(({ address, stale }) => address === undefined || stale).length;
  const rows: string[][] = [];
  if (unprotectedInodes !== undefined) rows.push(["inodes", backupsText(unprotectedInodes, away > 0)]);
  if (away > 0)
    rows.push(["degraded", `${count(away, "device is", "devices are")} missing or out of date already`]);
  return rows;
}

function volumeText(info: VolumeInfo, { paint }: Terminal): string {
  const { pid, version, hasTable, counters, dataMap, members } = info;
  const source = counters && `(by the ${counters.source} on device ${counters.device})`;
  const facts = [
    ["layout", describeLayout(dataMap, { isDataOnly: !!info.unprotectedInodes })],
    ...survivalRows(info),
    [
      "next inode",
      counters ? `${counters.nextId} ${source}` : "unknown: no copy of the counters can be read",
    ],
    ...(counters ? [["names", `${counters.numFiles} (the driver's count, which drifts)`]] : []),
  ];
  const devices = members.map(({ osdname, address, stale }, index) => [
    `${index}`,
    printable(osdname) || "-",
    stale ? `${address} ${paint.red("(out of date)")}` : (address ?? paint.red("missing")),
  ]);
  return [
    `exofs in partition ${hex(pid)}, format version ${version}${hasTable ? "" : ", without a device table"}\n${aligned(facts, "  ")}`,
    aligned([["device", "osdname", "address"], ...devices], "  "),
    ...(members.length > 1 ? [stripePicture(dataMap)] : []),
  ].join("\n\n");
}

function volumeJson(info: VolumeInfo): object {
  const { pid, version, hasTable, counters, dataMap, members, unprotectedInodes } = info;
  return {
    pid,
    version,
    hasTable,
    nextId: counters?.nextId ?? null,
    numFiles: counters?.numFiles ?? null,
    countersSource: counters?.source ?? null,
    layout: describeLayout(dataMap, { isDataOnly: !!unprotectedInodes }),
    unprotectedInodes,
    dataMap,
    devices: members.map(({ osdname, systemId, address, stale }, index) => ({
      index,
      osdname: printable(osdname),
      systemId: systemId.toString("hex"),
      present: address !== undefined,
      address: address ?? null,
      stale,
    })),
  };
}

const rangeText = ({ start, end }: Range) => `${start}-${end - 1n}`;

function extentsText(extents: readonly Range[]): string {
  const shown = extents.slice(0, SHOWN_EXTENTS).map(rangeText);
  if (extents.length > SHOWN_EXTENTS) shown.push("...");
  return shown.join(", ");
}

function inodeText(info: InodeInfo): string {
  const { volume, path, ino, oid, type, inode, target, deviceNumber, pieces } = info;
  const nameOf = (device: number) => volume.members[device]?.address ?? `device ${device} (missing)`;
  const facts = [
    ["mode", `${modeText(inode.mode)} (0${inode.mode.toString(8)})`],
    ["size", count(inode.size, "byte")],
    ["links", `${inode.links}`],
    ["owner", `${inode.uid}:${inode.gid}`],
    ...(["atime", "mtime", "ctime"] as const).map((time) => [time, timeText(inode[time])]),
    ["generation", `${inode.generation}`],
    ...(target ? [["target", printable(target)]] : []),
    ...(deviceNumber ? [["device number", deviceText(deviceNumber)]] : []),
    ["inode on", listed(info.primary.map(nameOf))],
    ...layoutRows(info.layouts),
    ...info.flaws.map(({ kind, reason }) => [kind, reason]),
  ];
  const components = info.components.map(({ device, column, length, extents }) => [
    `${column}`,
    nameOf(device),
    `${length ?? "lost"}`,
    extentsText(extents),
  ]);
  const ranges = pieces
    .slice(0, SHOWN_PIECES)
    .map(({ start, end, devices, objectOffset }) => [
      rangeText({ start, end }),
      rangeText({ start: objectOffset, end: objectOffset + end - start }),
      listed(devices.map(nameOf)),
    ]);
  const more = pieces.length > SHOWN_PIECES ? "\n  ... and so on; --json has more" : "";
  return [
    `${printable(path)}: inode ${ino}, object ${hex(oid)}, a ${typeName(type)}\n${aligned(facts, "  ")}`,
    aligned([["column", "device", "length", "object bytes in use"], ...components], "  "),
    ...(ranges.length > 0 ? [aligned([["file bytes", "object bytes", "on"], ...ranges], "  ") + more] : []),
  ].join("\n\n");
}

function inodeJson(info: InodeInfo): object {
  const { volume, path, type, inode, target, deviceNumber, layouts, components, ...rest } = info;
  const { mode, links: nlink, data, padding: _, ...fields } = inode;
  return {
    ...bytesField("path", path),
    ...rest,
    type: typeName(type),
    ...fields,
    mode: mode.toString(8),
    nlink,
    dataHex: data.toString("hex"),
    ...bytesField("target", target),
    rdev: deviceNumber && deviceText(deviceNumber),
    layouts: layoutsJson(layouts),
    components: components.map((one) => ({
      ...one,
      length: one.length ?? null,
      address: volume.members[one.device]?.address ?? null,
    })),
  };
}

export async function runInfo(args: Arguments, terminal: Terminal): Promise<number> {
  const subject = await subjectOf(args, terminal);
  const json = args.has("json");
  if (args.has("path") || args.has("inode")) {
    const info = await inodeInfo(subject);
    terminal.print(json ? toJson(inodeJson(info), 2) : inodeText(info));
  } else {
    const info = await volumeInfo(subject);
    terminal.print(json ? toJson(volumeJson(info), 2) : volumeText(info, terminal));
  }
  return Exit.ok;
}
