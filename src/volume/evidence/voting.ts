import { computeParity, recover } from "../../raid/parity.js";
import { EMPTY, isZero, withoutTrailingZeros } from "../../util/bytes.js";
import type { FileData } from "../data/file-data.js";
import type { Copy, Mismatch } from "./mismatches.js";

/** One answer to what the data of a mismatched page is. */
export interface Reading {
  /** By slot, with the parity that belongs to the data. */
  units: Buffer[];
  /** How many stored copies of units agree with it. */
  support: number;
}

function readingOf({ units, dataWidth }: Mismatch, data: Buffer[]): Reading {
  const parity = units.slice(dataWidth).map(({ bytes }) => Buffer.allocUnsafe(bytes.length));
  computeParity(data, parity);
  const all = [...data, ...parity];
  const agreeing = units.flatMap(({ copies }, slot) =>
    copies.filter(({ bytes }) => bytes.equals(all[slot] as Buffer)),
  );
  return { units: all, support: agreeing.length };
}

/** What a read gives today. */
export function currentReading(mismatch: Mismatch): Reading {
  return readingOf(
    mismatch,
    mismatch.units.slice(0, mismatch.dataWidth).map(({ bytes }) => bytes),
  );
}

/** What else one data unit could hold if the others are right: another copy's bytes, or what parity implies. */
export function alternativesFor(mismatch: Mismatch, reading: Reading, slot: number): Buffer[] {
  const { units, dataWidth } = mismatch;
  const parityCount = units.length - dataWidth;
  const fromParity = units.slice(dataWidth).flatMap(({ copies }, which) =>
    copies.map(({ bytes }) => {
      const stripe = reading.units.map((unit, index) =>
        index === slot || index >= dataWidth ? Buffer.from(unit) : unit,
      );
      stripe[dataWidth + which] = bytes;
      recover(stripe, parityCount, parityCount === 1 ? [slot] : [slot, dataWidth + 1 - which]);
      return stripe[slot] as Buffer;
    }),
  );
  // Where parity is zero, it gives back a neighbour: that shows nothing about this unit.
  const isEcho = (bytes: Buffer) =>
    !isZero(bytes) &&
    units.slice(dataWidth).every(({ copies }) => copies.every((copy) => isZero(copy.bytes)));
  const candidates = [
    ...(units[slot]?.copies ?? []).map(({ bytes }) => bytes),
    ...fromParity.filter((bytes) => !isEcho(bytes)),
  ];
  return candidates.filter(
    (bytes, index) =>
      isZero(bytes.subarray(units[slot]?.visible)) &&
      !bytes.equals(reading.units[slot] ?? EMPTY) &&
      candidates.findIndex((other) => other.equals(bytes)) === index,
  );
}

/** How much better `bytes` are than `current` as the content of this slot; 0 if nothing can tell. */
export type Judge = (slot: number, bytes: Buffer, current: Buffer) => number;

export interface Verdict extends Reading {
  /** "driver": nothing can tell, so it is what the driver reads. "zeros": only zeros outvote stored bytes. */
  basis: "content" | "votes" | "driver" | "zeros";
}

export const isDecided = ({ basis }: Verdict): boolean => basis === "content" || basis === "votes";

const isMostlyZero = (bytes: Buffer) => bytes.filter(Boolean).length * 2 < bytes.length;

/** Pages that were never written, or were lost in a crash, agree with each other for free. */
function doubtZeros(mismatch: Mismatch, verdict: Verdict): Verdict {
  const { units, dataWidth } = mismatch;
  const outvoted = dissenters(mismatch, verdict).filter(({ bytes }) => !isZero(bytes));
  const hasWitness = (slot: number) =>
    units[slot]?.copies.some(({ bytes }) => !isZero(bytes) && bytes.equals(verdict.units[slot] as Buffer));
  const hasParityWitness = units.some((_, slot) => slot >= dataWidth && hasWitness(slot));
  if (hasParityWitness || outvoted.every(({ slot }) => hasWitness(slot))) return verdict;
  // A few bytes in a page of zeros are more likely stray than the last copy of data.
  const data = verdict.units.slice(0, dataWidth).map((chosen, slot) => {
    const isData = (bytes: Buffer) => !isMostlyZero(withoutTrailingZeros(bytes));
    return outvoted.find((copy) => copy.slot === slot && isData(copy.bytes))?.bytes ?? chosen;
  });
  return { ...readingOf(mismatch, data), basis: "zeros" };
}

/** The reading that `judge` prefers, or else the one that most stored units agree with. */
export function bestReading(mismatch: Mismatch, judge: Judge = () => 0): Verdict {
  let [best, byContent] = [currentReading(mismatch), false];
  const changed = new Set<number>();
  for (;;) {
    const rivals = best.units.slice(0, mismatch.dataWidth).flatMap((current, slot, data) =>
      alternativesFor(mismatch, best, slot).map((bytes) => ({
        slot,
        gain: judge(slot, bytes, current),
        reading: readingOf(mismatch, data.with(slot, bytes)),
      })),
    );
    const [winner] = rivals
      .filter(
        ({ slot, gain, reading }) =>
          !changed.has(slot) && (gain > 0 || (gain === 0 && reading.support > best.support)),
      )
      .sort((a, b) => b.gain - a.gain || b.reading.support - a.reading.support);
    if (!winner) {
      const close = rivals.filter(({ reading }) => reading.support >= best.support);
      const basis = close.some(({ gain }) => gain === 0)
        ? "driver"
        : byContent || close.length > 0
          ? "content"
          : "votes";
      return basis === "votes" ? doubtZeros(mismatch, { ...best, basis }) : { ...best, basis };
    }
    [best, byContent] = [winner.reading, byContent || winner.gain > 0];
    changed.add(winner.slot);
  }
}

/** The stored copies that disagree with the reading. */
export function dissenters({ units }: Mismatch, reading: Reading): (Copy & { slot: number })[] {
  return units.flatMap(({ copies }, slot) =>
    copies
      .filter(({ bytes }) => !bytes.equals(reading.units[slot] as Buffer))
      .map((copy) => ({ slot, ...copy })),
  );
}

/** Makes every copy and all parity agree with the reading. Only wrong ones are written, so any order is safe. */
export async function settle({ components }: FileData, mismatch: Mismatch, reading: Reading): Promise<void> {
  for (const { slot, device } of dissenters(mismatch, reading)) {
    const bytes = (reading.units[slot] as Buffer).subarray(0, mismatch.units[slot]?.visible);
    await components.writeCopy(device, mismatch.objectOffset, bytes);
  }
}
