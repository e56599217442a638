import type { Attribute } from "../../osd/osd.js";
import { collect } from "../../util/concurrency.js";
import { canRecoverColumn } from "../../volume/data/losses.js";
import { findMismatches, type Mismatch } from "../../volume/data/mismatches.js";
import { rebuildComponent, zeroLostUnits } from "../../volume/data/rebuild.js";
import { trimComponents } from "../../volume/data/write-data.js";
import { type Diagnosis, dataAtStake } from "../../volume/evidence/diagnosis.js";
import { bestReading, dissenters, isDecided, settle } from "../../volume/evidence/voting.js";
import { backupOn } from "../../volume/tree/write-backups.js";
import { RepairRefused } from "../finding.js";

/** Rebuilds the components of one object, and knows how far that can be trusted. */
export class Rebuild {
  #mismatches: Promise<Mismatch[]> | undefined;
  #zeroed: Promise<void> | undefined;

  constructor(readonly diagnosis: Diagnosis) {}

  canRecover(column: number): boolean {
    return column < 0 || canRecoverColumn(dataAtStake(this.diagnosis), column);
  }

  /** If the loss of this component leaves no redundancy, there is nothing to compare. */
  async #allMismatches(): Promise<Mismatch[]> {
    const { data } = this.diagnosis;
    if (!data.geometry.outlastsOneLoss) return [];
    this.#mismatches ??= collect(findMismatches(data));
    return this.#mismatches;
  }

  /** The mismatches in the stripes from which the column would be rebuilt. */
  async #mismatchesUnder(column: number): Promise<Mismatch[]> {
    const { geometry } = this.diagnosis.data;
    if (column < 0) return [];
    return (await this.#allMismatches()).filter(({ group, objectOffset, units }) => {
      const unit = units[geometry.slotOf(column, objectOffset / geometry.unit)];
      return group === geometry.groupOf(column) && unit?.visible && unit.copies.length < geometry.copies;
    });
  }

  /** Whether the rebuild overwrites copies that the others outvote. */
  async overwrites(column: number): Promise<boolean> {
    return (await this.#mismatchesUnder(column)).some((one) => isDecided(bestReading(one)));
  }

  /** An old inode makes the components of a file that has shrunk look truncated. */
  async #isInodeOutvoted(): Promise<boolean> {
    const { stored, data } = this.diagnosis;
    if (stored?.origin !== "primary" || data.geometry.copies > 1 || !data.components.erasures) return false;
    return (await this.#allMismatches()).some((one) =>
      dissenters(one, bestReading(one)).some(({ device }) => device === stored.device),
    );
  }

  /** Why the rebuild may be wrong, if it may. A wrong rebuild would later count as a valid copy. */
  async doubt(column: number): Promise<string | undefined> {
    const { holeInDoubt } = this.diagnosis;
    if (holeInDoubt !== undefined)
      return `nothing can tell whether byte ${holeInDoubt} is in a hole or lost to a truncation`;
    if (await this.#isInodeOutvoted())
      return "the only copy of its inode is on a device that is outvoted, and nothing can tell whether that is out of date (see --stale)";
    const undecided = (await this.#mismatchesUnder(column)).find((one) => !isDecided(bestReading(one)));
    return undecided && `the other devices disagree at byte ${undecided.fileOffset}, and nothing can tell`;
  }

  /** The backup inode for a missing component. One that is only truncated still has its own. */
  async #backupOn(device: number): Promise<Attribute[]> {
    const { components } = this.diagnosis.data;
    return components.lengths[device] === undefined
      ? backupOn(components.volume, this.diagnosis, device)
      : [];
  }

  async run(device: number): Promise<void> {
    const { data } = this.diagnosis;
    for (const mismatch of await this.#mismatchesUnder(data.components.placement.columnOn(device))) {
      const verdict = bestReading(mismatch);
      if (isDecided(verdict)) await settle(data, mismatch, verdict);
    }
    if (!(await rebuildComponent(data, device, { attributes: await this.#backupOn(device) })))
      throw new RepairRefused(
        "a device that it is rebuilt from cannot be read: exofs extract saves the rest",
      );
  }

  /** What is lost becomes zeros. */
  async withLoss(device: number): Promise<void> {
    const { data, dataEnd } = this.diagnosis;
    this.#zeroed ??= zeroLostUnits(data);
    await this.#zeroed;
    // If only parity is left, keep it: where the other units were empty, it equals the data.
    if (dataEnd > 0n && data.geometry.parity > 0) await trimComponents(data);
    await rebuildComponent(data, device, { attributes: await this.#backupOn(device), acceptsLoss: true });
  }
}
