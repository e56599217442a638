import { PAGE_SIZE } from "../../format/ids.js";
import { computeParity, recover } from "../../raid/parity.js";
import { EMPTY, isZero, withoutTrailingZeros } from "../../util/bytes.js";
import type { FileData } from "../data/file-data.js";
import type { Copy, Mismatch } from "../data/mismatches.js";
import { COPY_RULES, type ReadingFacts, type ReadingHints } from "./copy-rules.js";
import { type Decision, decide } from "./decision.js";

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

/** What a read gives if nothing is repaired. */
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
  // Parity of zeros only echoes the neighbouring units, which shows nothing about this one.
  const isEcho = (bytes: Buffer) =>
    !isZero(bytes) &&
    units.slice(dataWidth).every(({ copies }) => copies.every((copy) => isZero(copy.bytes)));
  const candidates = [
    ...(units[slot]?.copies ?? []).map(({ bytes }) => bytes),
    ...fromParity.filter((bytes) => !isEcho(bytes)),
  ];
  const isZeroPastFileEnd = (bytes: Buffer) => isZero(bytes.subarray(units[slot]?.visible));
  const isCurrent = (bytes: Buffer) => bytes.equals(reading.units[slot] ?? EMPTY);
  const isRepeated = (bytes: Buffer, index: number) =>
    candidates.findIndex((other) => other.equals(bytes)) !== index;
  return candidates.filter(
    (bytes, index) => isZeroPastFileEnd(bytes) && !isCurrent(bytes) && !isRepeated(bytes, index),
  );
}

/** How much better `bytes` are than `current` as the content of this slot; 0 if nothing can tell. */
export type Judge = (slot: number, bytes: Buffer, current: Buffer) => number;

export interface Verdict extends Reading {
  decision: Decision<string>;
}

export const isDecided = ({ decision }: Verdict): boolean => decision.basis === "fact";

/** Whether the reading overrules stored bytes, and has no stored bytes on its side. */
function restsOnZeros(mismatch: Mismatch, reading: Reading): boolean {
  const { units, dataWidth } = mismatch;
  const isStored = (slot: number) =>
    units[slot]?.copies.some(({ bytes }) => !isZero(bytes) && bytes.equals(reading.units[slot] as Buffer));
  if (units.some((_, slot) => slot >= dataWidth && isStored(slot))) return false;
  return dissenters(mismatch, reading).some(({ slot, bytes }) => !isZero(bytes) && !isStored(slot));
}

/** Whether the reading changes data, and has a zero as the last byte of the file. */
function endsInZeros({ units, dataWidth }: Mismatch, reading: Reading): boolean {
  const data = units.slice(0, dataWidth);
  const last = data.findLastIndex(({ visible }) => visible > 0);
  const isChanged = data.some(({ bytes }, slot) => !bytes.equals(reading.units[slot] as Buffer));
  const visible = data[last]?.visible ?? PAGE_SIZE;
  return isChanged && visible < PAGE_SIZE && reading.units[last]?.[visible - 1] === 0;
}

/**
 * The reading, with the stored data put back that it outvotes. A few bytes in a page of zeros are more likely
 * stray than the last copy of data, and are not kept.
 */
function keepingStoredBytes(mismatch: Mismatch, reading: Reading): Reading {
  const isData = (bytes: Buffer) => bytes.length > 0 && bytes.filter(Boolean).length * 2 >= bytes.length;
  const outvoted = dissenters(mismatch, reading).filter(({ bytes }) => isData(withoutTrailingZeros(bytes)));
  const data = reading.units.slice(0, mismatch.dataWidth);
  return readingOf(
    mismatch,
    data.map((chosen, slot) => outvoted.find((copy) => copy.slot === slot)?.bytes ?? chosen),
  );
}

/** A reading that differs from another in the data unit `slot`, with the `Judge`'s score for that change. */
interface Step {
  slot: number;
  gain: number;
  reading: Reading;
}

function stepsFrom(mismatch: Mismatch, from: Reading, judge: Judge): Step[] {
  const data = from.units.slice(0, mismatch.dataWidth);
  return data.flatMap((current, slot) =>
    alternativesFor(mismatch, from, slot).map((bytes) => ({
      slot,
      gain: judge(slot, bytes, current),
      reading: readingOf(mismatch, data.with(slot, bytes)),
    })),
  );
}

/** Changes one unit at a time, for as long as the content gets better or more stored copies agree. */
function searchReadings(mismatch: Mismatch, judge: Judge): { best: Reading; facts: ReadingFacts } {
  let best = currentReading(mismatch);
  let hasGained = false;
  const changed = new Set<number>();
  let passedOver: Step[] = [];
  const improves = ({ gain, reading }: Step) => gain > 0 || (gain === 0 && reading.support > best.support);
  for (;;) {
    const steps = stepsFrom(mismatch, best, judge);
    const [winner, ...losers] = steps
      .filter((step) => !changed.has(step.slot) && improves(step))
      .sort((a, b) => b.gain - a.gain || b.reading.support - a.reading.support);
    if (!winner) {
      const contenders = [...steps, ...passedOver].filter(({ reading }) => reading.support >= best.support);
      const hasEqual = contenders.some(({ gain }) => gain === 0);
      return { best, facts: { hasEqual, hasBetterContent: hasGained || contenders.length > 0 } };
    }
    // A loser may explain the mismatch as well. It is two steps from the winner, so it would not be found again.
    passedOver = winner.gain > 0 ? [] : [...passedOver, ...losers];
    best = winner.reading;
    hasGained ||= winner.gain > 0;
    changed.add(winner.slot);
  }
}

/** What the page most likely holds. `known` are the hints that only the caller can give. */
export function bestReading(mismatch: Mismatch, judge?: Judge, known?: Partial<ReadingHints>): Verdict {
  const { best, facts } = searchReadings(mismatch, judge ?? (() => 0));
  const hints = {
    fillsHole: false,
    wasWrittenByLinux: false,
    restsOnZeros: restsOnZeros(mismatch, best),
    endsInZeros: endsInZeros(mismatch, best),
    ...known,
  };
  const decision = decide(COPY_RULES, facts, hints);
  if (decision.verdict === "driver") return { ...currentReading(mismatch), decision };
  return { ...(decision.verdict === "stored" ? keepingStoredBytes(mismatch, best) : best), decision };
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
