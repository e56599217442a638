import { objectIdOf } from "../format/ids.js";
import type { Census } from "../fsck/census.js";
import { Flag } from "../fsck/inode-table.js";
import { Paths } from "../fsck/paths.js";
import type { Attribute } from "../osd/osd.js";
import { forEachConcurrently } from "../util/concurrency.js";
import { ascending } from "../util/numbers.js";
import { Meter } from "../util/progress.js";
import { canRecoverColumn, fillComponent } from "../volume/data/rebuild.js";
import { type Diagnosis, describeGuess, diagnose } from "../volume/evidence/diagnose.js";
import { type StoredObject, scanObjects } from "../volume/members/objects.js";
import type { Volume } from "../volume/members/volume.js";
import { inodeAttribute } from "../volume/tree/node.js";

const OBJECTS_AT_ONCE = 8;

/** A file that the replacement could not make as it was. */
export interface Casualty {
  inode: bigint;
  path: Buffer | undefined;
  /** "metadata": owner, mode and times are made up, and the size is what the data shows. */
  lost: "metadata" | "target" | "device number" | "data";
  /** What it is now, in words. */
  description: string;
}

async function homeAttributes(census: Census, row: number, diagnosis: Diagnosis): Promise<Attribute[]> {
  const { volume, inodes } = census;
  const { stored, inode, object } = diagnosis;
  if (stored) return volume.osd(stored.device).listAttributes(volume.pid, objectIdOf(object.ino));
  return inodes.has(row, Flag.noInode)
    ? [inodeAttribute({ ...inode, links: Math.min(0xffff, census.linksOf(row)) })]
    : [];
}

async function fillObject(
  census: Census,
  whole: Volume,
  object: StoredObject,
  meter: Meter,
): Promise<Omit<Casualty, "path"> | undefined> {
  const { ino } = object;
  const row = census.inodes.rowOf(ino);
  const diagnosis = await diagnose(whole, object, census.inodes.namedType(row));
  const { data, stored, gone } = diagnosis;
  const { home } = whole.placement(ino);
  let lost: Casualty["lost"] | undefined;
  for (const device of census.volume.missing) {
    const column = data.components.placement.columnOn(device);
    if (column < 0 && !home.includes(device)) continue;
    // Left absent, it is reported by the next check instead of reading as zeros.
    if (column >= 0 && !canRecoverColumn(data, column)) {
      lost = "data";
      continue;
    }
    await whole
      .osd(device)
      .create(
        whole.pid,
        objectIdOf(ino),
        home.includes(device) ? await homeAttributes(census, row, diagnosis) : [],
      );
    if (home.includes(device) && !stored) lost ??= gone ?? "metadata";
    await fillComponent(data, device, (bytes) => meter.advance(bytes));
  }
  await meter.advance(0);
  return lost && { inode: ino, lost, description: describeGuess(diagnosis) };
}

/** Writes every component that belongs on the devices which `census` lacks and `whole` has. */
export async function fillDevices(census: Census, whole: Volume): Promise<Casualty[]> {
  const { volume, control, dataBytes } = census;
  const { copies, width, dataWidth } = volume.geometry;
  const share = ((copies * width) / dataWidth / volume.members.length) * volume.missing.length;
  const meter = new Meter(control, "Rebuilding", "bytes", Math.ceil(dataBytes * share));
  const paths = new Paths(census);
  const casualties: Casualty[] = [];
  for await (const batch of scanObjects(volume)) {
    const fill = async (object: StoredObject) => {
      const casualty = await fillObject(census, whole, object, meter);
      if (casualty) casualties.push({ ...casualty, path: await paths.of({ ino: object.ino }) });
    };
    await forEachConcurrently(batch, fill, OBJECTS_AT_ONCE);
  }
  return casualties.sort((a, b) => ascending(a.inode, b.inode));
}
