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

function endsInZeros({ units, dataWidth }: Mismatch, reading: Reading): boolean {
  const data = units.slice(0, dataWidth);
  const last = data.findLastIndex(({ visible }) => visible > 0);
  const isChanged = data.some(({ bytes }, slot) => !bytes.equals(reading.units[slot] as Buffer));
  const visible = data[last]?.visible ?? PAGE_SIZE;
  return isChanged && visible < PAGE_SIZE && reading.units[last]?.[visible - 1] === 0;
}

/** A few bytes in a page of zeros are more likely stray than the last copy of data, and are not kept. */
function keepingStoredBytes(mismatch: Mismatch, reading: Reading): Reading {
  const isData = (bytes: Buffer) => bytes.length > 0 && bytes.filter(Boolean).length * 2 >= bytes.length;
  const outvoted = dissenters(mismatch, reading).filter(({ bytes }) => isData(withoutTrailingZeros(bytes)));
  const data = reading.units.slice(0, mismatch.dataWidth);
  return readingOf(
    mismatch,
    data.map((chosen, slot) => outvoted.find((copy) => copy.slot === slot)?.bytes ?? chosen),
  );
}

/** Changes one unit at a time, for as long as the content gets better or more stored copies agree. */
function searchReadings(mismatch: Mismatch, judge: Judge): { best: Reading; facts: ReadingFacts } {
  let best = currentReading(mismatch);
  let hasGained = false;
  const changed = new Set<number>();
  let passedOver: { gain: number; reading: Reading }[] = [];
  for (;;) {
    const others = best.units.slice(0, mismatch.dataWidth).flatMap((current, slot, data) =>
      alternativesFor(mismatch, best, slot).map((bytes) => ({
        slot,
        gain: judge(slot, bytes, current),
        reading: readingOf(mismatch, data.with(slot, bytes)),
      })),
    );
    const [winner, ...losers] = others
      .filter(
        ({ slot, gain, reading }) =>
          !changed.has(slot) && (gain > 0 || (gain === 0 && reading.support > best.support)),
      )
      .sort((a, b) => b.gain - a.gain || b.reading.support - a.reading.support);
    if (!winner) {
      const close = [...others, ...passedOver].filter(({ reading }) => reading.support >= best.support);
      const hasEqual = close.some(({ gain }) => gain === 0);
      return { best, facts: { hasEqual, hasBetterContent: hasGained || close.length > 0 } };
    }
    // Another unit may explain the mismatch as well. From the winner, that takes two changes.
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
