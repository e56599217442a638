import { FileType } from "../../format/file-type.js";
import { ROOT_INO } from "../../format/ids.js";
import type { ObjectInfo, Osd, StoreRecords } from "../../osd/osd.js";
import { max, min } from "../../util/numbers.js";
import type { Diagnosis } from "../../volume/evidence/diagnosis.js";
import { isUnfinished, usableLength } from "../../volume/members/objects.js";
import type { Volume } from "../../volume/members/volume.js";
import { type Circumstances, type Finding, finding } from "../finding.js";
import { Rebuild } from "../repairs/components.js";

/** A data file that is missing counts as damage to what it held. */
export function* recordFindings(
  osd: Osd,
  pid: bigint,
  oid: bigint,
  records: StoreRecords,
  what: string,
  ino?: bigint,
): Generator<Finding> {
  const where = { ino, device: osd.address };
  if (records.file === "foreign") yield finding("store-file-foreign", { what }, where);
  if (records.file === "unreadable") yield finding("store-file-unreadable", { what }, where);
  if (records.file !== true || records.row) return;
  yield finding(
    "store-row-missing",
    { what },
    { ...where, fix: async () => osd.setRecord?.(pid, oid, "row", true) },
  );
}

function absence(component: ObjectInfo | undefined): string {
  if (!component) return "is missing";
  if (!component.records) return "is only half rebuilt";
  return component.records.file ? "has no row in the store's database" : "has no data file in the store";
}

/** What a component lacks, and whether the file's size says that it should have it. */
type Lack =
  | { kind: "all"; reason: string }
  | { kind: "version" }
  | { kind: "rest"; length: bigint; longest: bigint; isWithinSize: boolean };

function lackOf(
  { object, data, dataEnd, rivals, stored, type }: Diagnosis,
  device: number,
): Lack | undefined {
  const { components, geometry } = data;
  const component = object.components[device];
  const length = components.lengths[device];
  const column = components.placement.columnOn(device);
  if (rivals.devices.includes(device)) return { kind: "version" };
  if (length === undefined) return { kind: "all", reason: absence(component) };
  if (column < 0) return undefined;
  const needed = geometry.componentLength(column, max(data.size, dataEnd));
  const longest = components.isTruncated(column) ? needed : (components.lengthOf(column) ?? 0n);
  if (length >= min(longest, needed) && !isUnfinished(component)) return undefined;
  const recorded =
    type === FileType.file && stored ? geometry.componentLength(column, stored.inode.size) : needed;
  return {
    kind: "rest",
    length,
    longest,
    isWithinSize: recorded >= min(longest, needed),
  };
}

async function lackFinding(volume: Volume, rebuild: Rebuild, device: number, lack: Lack): Promise<Finding> {
  const { object, data } = rebuild.diagnosis;
  const column = data.components.placement.columnOn(device);
  const osd = volume.osd(device);
  const component = object.components[device];
  const where = { ino: object.ino, device: osd.address };
  const reason =
    lack.kind === "all" ? lack.reason : lack.kind === "rest" ? `ends at ${lack.length}` : "is old";
  if (lack.kind === "all" && component?.records && !osd.setRecord) {
    const noRepair = "no OSD command can repair that: stop the target, and check its store folder";
    return finding("component-lost", { reason }, { ...where, noRepair });
  }
  if (!rebuild.canRecover(column))
    return finding(
      "component-lost",
      { reason },
      {
        ...where,
        fix: () => rebuild.withLoss(device),
        // Without a mark, only what lies around it says that a component which ends early is no hole.
        basis: lack.kind === "all" || isUnfinished(component) ? "fact" : "guess",
      },
    );
  const fix = () => rebuild.run(device);
  if (lack.kind === "version")
    return finding(
      "component-outdated",
      { isUndecided: rebuild.diagnosis.rivals.isUndecided },
      { ...where, fix },
    );
  const isMirrored = data.components.lengthOf(column) !== undefined && !data.components.isTruncated(column);
  const source = isMirrored ? "from its mirror" : data.geometry.parity > 0 ? "from parity" : "empty";
  const doubt = await rebuild.doubt(column);
  const repair = `${lack.kind === "all" ? "rebuild it" : "restore the rest"} ${source}${doubt ? `, though ${doubt}` : ""}`;
  // Without an inode the size is itself taken from the parity.
  const isSizeKnown = isMirrored || !!rebuild.diagnosis.stored;
  const isSure = !doubt && (lack.kind === "all" || (lack.isWithinSize && isSizeKnown));
  const circumstances: Circumstances = {
    ...where,
    fix,
    repair,
    basis: isSure ? "fact" : "guess",
    discards: await rebuild.overwrites(column),
  };
  return lack.kind === "all"
    ? finding("component-missing", { reason }, circumstances)
    : finding("component-short", { ...lack, isMirrored }, circumstances);
}

export async function componentFindings(volume: Volume, diagnosis: Diagnosis): Promise<Finding[]> {
  const { ino, components } = diagnosis.object;
  const found = [] as Finding[];
  const rebuild = new Rebuild(diagnosis);
  for (const [device, osd] of volume.members.entries()) {
    const component = components[device];
    const column = diagnosis.data.components.placement.columnOn(device);
    if (!osd || (!component && column < 0 && !volume.placement(ino).primary.includes(device))) continue;
    const isOutOfReach = typeof component?.records?.file === "string";
    if (component?.records && (usableLength(component) !== undefined || isOutOfReach))
      found.push(...recordFindings(osd, volume.pid, component.id, component.records, "its object", ino));
    const lack = isOutOfReach ? undefined : lackOf(diagnosis, device);
    if (lack) found.push(await lackFinding(volume, rebuild, device, lack));
    else if (column < 0 && component?.length && ino !== ROOT_INO)
      found.push(finding("component-stray", { length: component.length }, { ino, device: osd.address }));
  }
  return found;
}
