import type { DeviceTable } from "../../format/device-table.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { DIRECTORY_LAYOUT_ATTRIBUTE, FILE_LAYOUT_ATTRIBUTE, objectIdOf, ROOT_INO } from "../../format/ids.js";
import { decodeLayoutAttribute } from "../../format/layout-attribute.js";
import type { ObjectInfo } from "../../osd/osd.js";
import { Geometry } from "../../raid/geometry.js";
import { Placement } from "../../raid/placement.js";
import { indexes } from "../../util/numbers.js";
import { type Probe, sampleObjects } from "./probe.js";

/** Files that start with a hole count against the right place too, so only a clearly worse place is ruled out. */
const isClearlyWorse = (objections: number, best: number) => objections >= 2 * best + 3;

/** Whether the object shows where its device belongs. The root does not: mkfs writes it to every device. */
const isTelling = ({ id, records }: ObjectInfo) =>
  id !== objectIdOf(ROOT_INO) && (records?.file ?? true) === true;

/** A cache, since the same samples are needed once for each device that holds a table. */
const sampled = new WeakMap<Probe, ObjectInfo[]>();

/** How many objects speak against the device being at `place` in the table. `withData` are not empty on some device. */
function objectionsTo(
  geometry: Geometry,
  place: number,
  sample: ObjectInfo[],
  withData: Set<bigint>,
): number {
  const columnOf = (id: bigint) => Placement.rotating(geometry, id).columnOn(place);
  const own = new Set(sample.map(({ id }) => id));
  const last = sample.at(-1)?.id ?? 0n;
  const lacking = [...withData].filter((id) => id < last && !own.has(id) && columnOf(id) >= 0);
  const misfits = sample.filter(({ id, length, attributes }) => {
    const column = columnOf(id);
    if (column !== 0 && attributes[0]) return true;
    if (column < 0) return length > 0n;
    // The first unit of a file and its parity are the last to be empty.
    const holdsStart = column === 0 || (column >= geometry.dataWidth && column < geometry.width);
    return holdsStart && length === 0n && withData.has(id);
  });
  return lacking.length + misfits.length;
}

/** The open places, in groups that hold the same column of every object: the copies of a mirror. */
function distinctPlaces(geometry: Geometry, members: readonly unknown[]): number[][] {
  const groups = new Map<string, number[]>();
  for (const place of indexes(members.length).filter((index) => !members[index])) {
    const key = String(
      indexes(members.length).map((id) => Placement.rotating(geometry, BigInt(id)).columnOn(place)),
    );
    groups.set(key, [...(groups.get(key) ?? []), place]);
  }
  return [...groups.values()];
}

/** A file with a list of devices of its own makes the copies of a mirror differ. */
async function hasExplicitLayouts(probes: readonly Probe[]): Promise<boolean> {
  const isExplicit = (bytes: Buffer | undefined) =>
    decodedOrUndefined(bytes, decodeLayoutAttribute)?.kind === "explicit";
  for (const { osd, pid } of probes) {
    for await (const batch of osd.scan(pid, [FILE_LAYOUT_ATTRIBUTE, DIRECTORY_LAYOUT_ATTRIBUTE], {
      lengths: false,
    }))
      if (batch.some(({ attributes }) => attributes.some(isExplicit))) return true;
  }
  return false;
}

/**
 * Fills open places with devices that hold this very table and have lost their osdname, each by the objects that
 * it has. One whose objects fit several open places, or none of them, stays out.
 */
export async function placeNameless(
  { dataMap }: DeviceTable,
  named: readonly (Probe | undefined)[],
  nameless: readonly Probe[],
): Promise<(Probe | undefined)[]> {
  const geometry = new Geometry(dataMap);
  const members = [...named];
  const all = [...named.filter((probe) => probe !== undefined), ...nameless];
  for (const probe of all)
    if (!sampled.has(probe)) sampled.set(probe, (await sampleObjects(probe)).filter(isTelling));
  const objects = all.flatMap((probe) => sampled.get(probe) ?? []);
  const withData = new Set(objects.filter(({ length }) => length > 0n).map(({ id }) => id));
  const bestFit = (probe: Probe, open: number[][]) => {
    const objections = indexes(members.length).map((place) =>
      objectionsTo(geometry, place, sampled.get(probe) ?? [], withData),
    );
    const best = Math.min(...objections);
    const likely = open.filter(([place = 0]) => !isClearlyWorse(objections[place] as number, best));
    return likely.length === 1 ? likely[0] : undefined;
  };
  for (let progress = true; progress; ) {
    progress = false;
    const open = distinctPlaces(geometry, members);
    const unplaced = nameless.filter((probe) => !members.includes(probe));
    const fits = unplaced.map((probe) => bestFit(probe, open));
    for (const places of open) {
      const claimants = unplaced.filter((_, index) => fits[index] === places);
      if (claimants.length === 0 || claimants.length > places.length) continue;
      if (places.length > 1 && (await hasExplicitLayouts(all))) continue;
      // Either order gives the same bytes; this one does not depend on that of the arguments.
      claimants.sort((a, b) => (a.osd.address < b.osd.address ? -1 : 1));
      for (const [index, probe] of claimants.entries()) members[places[index] as number] = probe;
      progress = true;
    }
  }
  return members;
}
