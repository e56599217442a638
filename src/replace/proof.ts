import { objectIdOf } from "../format/ids.js";
import type { Inventory } from "../fsck/inventory.js";
import type { Osd } from "../osd/osd.js";
import { ExofsError } from "../util/errors.js";
import { type JobControl, Meter } from "../util/progress.js";
import { count, printable } from "../util/text.js";
import { findMismatches } from "../volume/data/mismatches.js";
import { diagnoseWith } from "../volume/evidence/diagnose.js";
import { firstLossOf } from "../volume/evidence/diagnosis.js";
import { bestReading, isDecided } from "../volume/evidence/voting.js";
import { forEachObject } from "../volume/members/each-object.js";
import { isLeftover, type StoredObject } from "../volume/members/objects.js";

/** After these problems, the other members cannot vouch for the inode. */
const RISKY_PROBLEMS = ["entry-dangling", "root-missing", "layout-unknown"];

/** Whether the other members have all of the object. It reads every byte, since nothing else shows a bad sector. */
async function isCompleteElsewhere(
  inventory: Inventory,
  object: StoredObject,
  meter: Meter,
): Promise<boolean> {
  const { volume } = inventory.assembly;
  if (isLeftover(volume, object)) return true;
  const diagnosis = await diagnoseWith(volume, object, inventory.namedTypeOf(object.ino), []);
  if (firstLossOf(diagnosis) !== undefined || diagnosis.holeInDoubt !== undefined) return false;
  for await (const mismatch of findMismatches(diagnosis.data, (bytes) => meter.advance(bytes)))
    if (!isDecided(bestReading(mismatch))) return false;
  return !diagnosis.data.components.unreadable;
}

/** Refuses to overwrite a device that may have the only copy of anything. It only reads. */
export async function proveRebuildable(
  inventory: Inventory,
  overwritten: readonly Osd[],
  control: JobControl,
): Promise<void> {
  const { volume } = inventory.assembly;
  const meter = new Meter(control, "Verifying the other members", "bytes", inventory.dataBytes);
  const atRisk = inventory.problems
    .filter(({ code }) => RISKY_PROBLEMS.includes(code))
    .map(({ inode }) => inode)
    .filter((inode) => inode !== undefined);
  const verify = async (object: StoredObject) => {
    if (!(await isCompleteElsewhere(inventory, object, meter))) atRisk.push(object.ino);
  };
  await forEachObject(volume, verify);
  for (const osd of overwritten) {
    const held: bigint[] = [];
    for (const ino of new Set(atRisk)) if (await osd.stat(volume.pid, objectIdOf(ino), [])) held.push(ino);
    const [first] = held;
    if (first === undefined) continue;
    const path = await inventory.pathOf(first);
    const example = `${held.length > 1 ? "such as " : ""}${path ? printable(path) : `inode ${first}`}`;
    throw new ExofsError(
      `${osd.address} may have the only good copy of ${count(held.length, "file")}: ${example}`,
      {
        hint: "Nothing was written. Run exofs-fsck with it among the devices, or name an empty device after --with.",
      },
    );
  }
}
