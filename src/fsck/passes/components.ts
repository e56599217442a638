import { FileType } from "../../format/file-type.js";
import { ROOT_INO } from "../../format/ids.js";
import type { ObjectInfo, Osd, StoreRecords } from "../../osd/osd.js";
import { max, min } from "../../util/numbers.js";
import type { Diagnosis } from "../../volume/evidence/diagnosis.js";
import { isUnfinished, usableLength } from "../../volume/members/objects.js";
import type { Volume } from "../../volume/members/volume.js";
import { type Circumstances, type Finding, finding } from "../finding.js";
import { Rebuild } from "../repairs/components.js";

/**
 * Faults in how a store keeps an object. A missing data file is not one: it is reported as damage to the
 * content.
 */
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
  if (!component.records) return "has yet to be rebuilt";
  return component.records.file ? "has no row in the store's database" : "has no data file in the store";
}

/**
 * What is wrong with a component. `isWithinSize`: the inode's size says that the truncated part should be
 * there.
 */
type Fault =
  | { kind: "missing"; reason: string }
  | { kind: "diverged" }
  | { kind: "truncated"; length: bigint; longest: bigint; isWithinSize: boolean };

function faultOf(
  { object, data, dataEnd, rivals, stored, type }: Diagnosis,
  device: number,
): Fault | undefined {
  const { components, geometry } = data;
  const component = object.components[device];
  const length = components.lengths[device];
  const column = components.placement.columnOn(device);
  if (rivals.devices.includes(device)) return { kind: "diverged" };
  if (length === undefined) return { kind: "missing", reason: absence(component) };
  if (column < 0) return undefined;
  const needed = geometry.componentLength(column, max(data.size, dataEnd));
  const longest = components.isTruncated(column) ? needed : (components.lengthOf(column) ?? 0n);
  const expected = min(longest, needed);
  if (length >= expected && !isUnfinished(component)) return undefined;
  const recorded =
    type === FileType.file && stored ? geometry.componentLength(column, stored.inode.size) : needed;
  return { kind: "truncated", length, longest, isWithinSize: recorded >= expected };
}

function describeFault(fault: Fault): string {
  if (fault.kind === "missing") return fault.reason;
  return fault.kind === "truncated" ? `ends at ${fault.length}` : "is old";
}

function describeSource(isMirrored: boolean, parity: number): string {
  if (isMirrored) return "from its mirror";
  return parity > 0 ? "from parity" : "empty";
}

async function faultFinding(
  volume: Volume,
  rebuild: Rebuild,
  device: number,
  fault: Fault,
): Promise<Finding> {
  const { object, data, rivals, stored } = rebuild.diagnosis;
  const column = data.components.placement.columnOn(device);
  const osd = volume.osd(device);
  const component = object.components[device];
  const where = { ino: object.ino, device: osd.address };
  const reason = describeFault(fault);
  const isMissing = fault.kind === "missing";
  if (isMissing && component?.records && !osd.setRecord) {
    const noRepair = "no OSD command can repair that: stop the target, and check its store folder";
    return finding("component-lost", { reason }, { ...where, noRepair });
  }
  if (!rebuild.canRecover(column)) {
    // A component that ends early, and is not marked as unfinished, may just end in a hole.
    const basis = isMissing || isUnfinished(component) ? "fact" : "guess";
    return finding("component-lost", { reason }, { ...where, fix: () => rebuild.withLoss(device), basis });
  }
  const fix = () => rebuild.run(device);
  if (fault.kind === "diverged")
    return finding("component-outdated", { isUndecided: rivals.isUndecided }, { ...where, fix });

  const isMirrored = data.components.lengthOf(column) !== undefined && !data.components.isTruncated(column);
  const action = isMissing ? "rebuild it" : "restore the rest";
  const source = describeSource(isMirrored, data.geometry.parity);
  const doubt = await rebuild.doubt(column);
  const repair = `${action} ${source}${doubt ? `, though ${doubt}` : ""}`;
  // Without an inode the size is itself taken from the parity.
  const isSizeKnown = isMirrored || !!stored;
  const isSure = !doubt && (isMissing || (fault.isWithinSize && isSizeKnown));
  const circumstances: Circumstances = {
    ...where,
    fix,
    repair,
    basis: isSure ? "fact" : "guess",
    // If the guess is wrong, the component ends in a hole, and parity replaces the file's zeros.
    discards: (!isSure && !isMissing && !isMirrored) || (await rebuild.overwrites(column)),
  };
  return isMissing
    ? finding("component-missing", { reason }, circumstances)
    : finding("component-short", { ...fault, isMirrored }, circumstances);
}

export async function componentFindings(volume: Volume, diagnosis: Diagnosis): Promise<Finding[]> {
  const { ino, components } = diagnosis.object;
  const found: Finding[] = [];
  const rebuild = new Rebuild(diagnosis);
  for (const [device, osd] of volume.members.entries()) {
    const component = components[device];
    const column = diagnosis.data.components.placement.columnOn(device);
    if (!osd) continue;
    const isExpectedHere = column >= 0 || volume.placement(ino).primary.includes(device);
    if (!component && !isExpectedHere) continue;
    // The store's data file is "foreign" or "unreadable", so nothing is known of the content.
    const isOutOfReach = typeof component?.records?.file === "string";
    if (component?.records && (usableLength(component) !== undefined || isOutOfReach))
      found.push(...recordFindings(osd, volume.pid, component.id, component.records, "its object", ino));
    const fault = isOutOfReach ? undefined : faultOf(diagnosis, device);
    if (fault) found.push(await faultFinding(volume, rebuild, device, fault));
    else if (column < 0 && component?.length && ino !== ROOT_INO)
      found.push(finding("component-stray", { length: component.length }, { ino, device: osd.address }));
  }
  return found;
}
