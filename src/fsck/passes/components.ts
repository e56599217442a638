import { ROOT_INO } from "../../format/ids.js";
import type { ObjectInfo, Osd, StoreRecords } from "../../osd/osd.js";
import { max, min } from "../../util/numbers.js";
import { canRecoverColumn, copyFromMirror, rebuildComponent } from "../../volume/data/rebuild.js";
import type { Diagnosis } from "../../volume/evidence/diagnose.js";
import { isUsable } from "../../volume/members/objects.js";
import type { Volume } from "../../volume/members/volume.js";
import { type Finding, finding } from "../finding.js";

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

function* checkComponent(
  volume: Volume,
  { object, data, dataEnd }: Diagnosis,
  device: number,
): Generator<Finding> {
  const { components, geometry } = data;
  const { ino } = object;
  const [component, osd] = [object.components[device], volume.osd(device)];
  const column = components.placement.columnOn(device);
  const where = { ino, device: osd.address };
  if (component?.records && (isUsable(component) || component.records.file === "foreign")) {
    yield* recordFindings(osd, volume.pid, component.id, component.records, "its object", ino);
    if (component.records.file === "foreign") return;
  }
  const isNeeded = column >= 0 || volume.placement(ino).home.includes(device);
  if (!isUsable(component)) {
    if (!isNeeded && !component) return;
    const isWhole = column < 0 || canRecoverColumn(data, column);
    const source =
      components.lengthOf(column) !== undefined
        ? "from its mirror"
        : geometry.parity > 0
          ? "from parity"
          : "empty";
    const fix = () => rebuildComponent(data, device);
    const facts = { reason: absence(component) };
    const noRepair = "no OSD command can mend that: stop the target, and check its store folder";
    if (component?.records && !osd.setRecord) yield finding("component-lost", facts, { ...where, noRepair });
    else if (isWhole)
      yield finding("component-missing", facts, { ...where, fix, repair: `rebuild it ${source}` });
    else yield finding("component-lost", facts, { ...where, fix });
  } else if (column >= 0) {
    const [length = 0n, longest = 0n] = [components.lengths[device], components.lengthOf(column)];
    if (length < min(longest, geometry.componentLength(column, max(data.size, dataEnd)))) {
      yield finding(
        "component-short",
        { length, longest },
        { ...where, fix: () => copyFromMirror(data, device, length) },
      );
    }
  } else if (component?.length && ino !== ROOT_INO) {
    yield finding("component-stray", { length: component.length }, where);
  }
}

export function* componentFindings(volume: Volume, diagnosis: Diagnosis): Generator<Finding> {
  for (const [device, osd] of volume.members.entries())
    if (osd) yield* checkComponent(volume, diagnosis, device);
}
