import { UsageError } from "../../util/errors.js";
import { hex } from "../../util/numbers.js";
import { listed, printable } from "../../util/text.js";
import { describeLayout } from "../../volume/members/describe-layout.js";
import {
  type Survey,
  type SurveyedDevice,
  type SurveyedVolume,
  survey,
} from "../../volume/members/survey.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { toJson } from "../json.js";
import { aligned, type Terminal } from "../terminal.js";
import { timeoutOf } from "../volume-options.js";

function partitionText({ pid, holdsExofs, retired }: SurveyedDevice["partitions"][number]): string {
  if (retired) return `${hex(pid)} (exofs, replaced)`;
  return `${hex(pid)} (${holdsExofs ? "exofs" : "no exofs"})`;
}

function deviceRow({ address, osdname, partitions }: SurveyedDevice): string[] {
  const contents = partitions.map(partitionText);
  return [address, printable(osdname) || "-", contents.join(", ") || "none"];
}

/** Stores have no dialect, so a list of them alone has no such column. */
function deviceTable(devices: readonly SurveyedDevice[]): string {
  const headings = ["device", "osdname", "partitions"];
  if (devices.every(({ dialect }) => !dialect)) return aligned([headings, ...devices.map(deviceRow)]);
  const rows = devices.map((device) => [...deviceRow(device), device.dialect ?? "-"]);
  return aligned([[...headings, "dialect"], ...rows]);
}

function volumeText({ pid, version, table, members, complete }: SurveyedVolume, { paint }: Terminal): string {
  const found = members.filter(({ addresses }) => addresses.length > 0).length;
  const fault = found < members.length ? `incomplete, ${found} of ${members.length} devices` : "ambiguous";
  const state = complete ? paint.green("complete") : paint.red(fault);
  const rows = members.map(({ osdname, addresses }, index) => [
    `device ${index}`,
    printable(osdname) || "-",
    addresses.length > 1 ? `${listed(addresses)} have the same name` : (addresses[0] ?? "missing"),
  ]);
  return [
    `exofs in partition ${hex(pid)}${version === undefined ? "" : `, version ${version}`}: ${state}`,
    `  ${describeLayout(table.dataMap)}`,
    aligned(rows, "  "),
  ].join("\n");
}

function surveyJson({ devices, volumes, failures }: Survey): object {
  return {
    devices: devices.map(({ address, osdname, dialect, partitions }) => ({
      address,
      osdname: printable(osdname),
      dialect,
      partitions: partitions.map(({ pid, holdsExofs, version, retired }) => ({
        pid,
        holdsExofs,
        version,
        retired,
      })),
    })),
    volumes: volumes.map(({ pid, version, table, members, complete }) => ({
      pid,
      version,
      complete,
      dataMap: table.dataMap,
      members: members.map(({ osdname, addresses }) => ({ osdname: printable(osdname), addresses })),
    })),
    failures: failures.map(({ address, message }) => ({ address, error: message })),
  };
}

export async function runScan(args: Arguments, terminal: Terminal): Promise<number> {
  const where = args.operands;
  if (where.length === 0)
    throw new UsageError("no place is named", { hint: "Name a folder of stores, /dev or iscsi://portal." });
  const found = await survey({ where, deep: true, timeoutSeconds: timeoutOf(args) });
  for (const { message, hint } of found.failures) terminal.warn(message, hint);
  if (args.has("json")) terminal.print(toJson(surveyJson(found), 2));
  else if (found.devices.length === 0) terminal.print(`No object storage devices in ${listed(where)}.`);
  else {
    const devices = deviceTable(found.devices);
    terminal.print([devices, ...found.volumes.map((volume) => volumeText(volume, terminal))].join("\n\n"));
  }
  return found.failures.length > 0 ? Exit.operational : Exit.ok;
}
