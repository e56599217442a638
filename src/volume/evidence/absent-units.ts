import type { Slice } from "../../raid/geometry.js";
import { computeParity, recover } from "../../raid/parity.js";
import { EMPTY, isZero } from "../../util/bytes.js";
import { max, min, roundDown } from "../../util/numbers.js";
import type { FileData } from "../data/file-data.js";
import type { StripeBuffer } from "../data/stripe-buffer.js";
import { decide } from "./decision.js";
import { type Border, type Borders, bordersOf } from "./hole-borders.js";
import { PARITY_RULES, type PageState } from "./truncation-rules.js";

/** Bytes that begin with this many zeros look like the start of a hole. */
const HOLE_LIKE_ZEROS = 64;

/** What is known of a file apart from its components. */
export interface Expectation {
  /** From here on the file may have ended, so nothing need be there. */
  knownEnd: bigint;
  mayHaveHoles: boolean;
}

/** What one page of a stripe shows about the components that end in it, or before it. */
export interface PageVerdict {
  /** The columns that are truncated. */
  truncated?: number[];
  /** Nothing explains this page's parity, so it cannot rebuild the truncated columns. */
  parityIsUseless?: boolean;
  /** The file offset of bytes that may be a hole or lost to a truncation, with nothing left to tell which. */
  holeInDoubt?: bigint;
}

/** A unit whose component has only `stored` of the page's bytes, where the file has more. */
interface Absent {
  slot: number;
  column: number;
  stored: number;
}

const columnsOf = (units: readonly Absent[]) => units.map(({ column }) => column);

/** Every way to choose one or two of the items. Parity can rebuild no more than two units. */
function subsetsOf<T>(items: readonly T[], size: number): T[][] {
  if (size === 1) return items.map((item) => [item]);
  return items.flatMap((first, at) => items.slice(at + 1).map((second) => [first, second]));
}

const startAlike = (a: Buffer | undefined, b: Buffer | undefined, length: number) =>
  a?.compare(b as Buffer, 0, length, 0, length) === 0;

const isHoleOrZeros = (border: Border) => border === "hole" || border === "zeros";

/** One page of every unit of a stripe. A component that ends early either has a hole there or is truncated. */
export class StripePage {
  readonly #units: Buffer[];
  readonly #lost: number[];
  readonly #absent: Absent[];
  readonly #absentParity: Absent[];
  readonly #dataWidth: number;

  constructor(
    private readonly data: FileData,
    private readonly stripes: StripeBuffer,
    private readonly page: Slice,
    private readonly expectation: Expectation,
  ) {
    this.#units = stripes.units(page);
    this.#lost = stripes.lostSlots(page);
    this.#dataWidth = data.geometry.dataWidth;
    const absent: Absent[] = [];
    for (const [slot, columnInGroup] of page.columns.entries()) {
      const column = stripes.absolute(columnInGroup);
      const stored = Number(max(0n, (data.components.lengthOf(column) ?? 0n) - page.objectOffset));
      if (!stripes.isLost(columnInGroup, page) && stored < this.#needed(slot))
        absent.push({ slot, column, stored });
    }
    this.#absent = absent.filter(({ slot }) => slot < this.#dataWidth);
    this.#absentParity = absent.filter(({ slot }) => slot >= this.#dataWidth);
  }

  /** How many bytes of this page the unit should have. Parity is as long as the first data unit. */
  #needed(slot: number): number {
    return this.stripes.visible(this.page, slot < this.#dataWidth ? slot : 0);
  }

  /** The file offset of the unit's first absent byte. */
  #offsetOf({ slot, stored }: Absent): bigint {
    return this.page.fileOffset + BigInt(slot) * this.data.geometry.unit + BigInt(stored);
  }

  #absentBeforeKnownEnd(): Absent[] {
    return this.#absent.filter((unit) => this.#offsetOf(unit) < this.expectation.knownEnd);
  }

  /** Whether the unit is on the column of the file's last known byte, or lies past that byte. */
  #mayHoldEnd(unit: Absent): boolean {
    const { knownEnd } = this.expectation;
    const lastColumn = this.data.geometry.locate(max(0n, knownEnd - 1n)).column;
    return unit.column === lastColumn || this.#offsetOf(unit) >= knownEnd;
  }

  /**
   * Tests the hypothesis that these units are truncated, and that all other absent ones are holes. Gives the
   * stripe with them rebuilt, or undefined if stored bytes contradict that. Parity is compared up to `within`.
   */
  #assumingTruncated(truncated: readonly Absent[], within = this.#needed(0)): Buffer[] | undefined {
    const units = this.#units.map((unit) => Buffer.from(unit));
    const erased = [...this.#lost, ...truncated.map(({ slot }) => slot)].sort((a, b) => a - b);
    if (!recover(units, this.data.geometry.parity, erased)) return undefined;

    const parity = units.slice(this.#dataWidth).map((unit) => Buffer.alloc(unit.length));
    computeParity(units.slice(0, this.#dataWidth), parity);
    const parityMatches = parity.every((computed, at) =>
      startAlike(computed, units[this.#dataWidth + at], within),
    );
    const isConfirmedByOtherParity = erased.length < parity.length;
    const keepsStoredBytes = ({ slot, stored }: Absent) =>
      isConfirmedByOtherParity || startAlike(units[slot], this.#units[slot], stored);
    const isZeroPastFileEnd = ({ slot }: Absent) =>
      isZero((units[slot] as Buffer).subarray(this.#needed(slot), this.#needed(0)));
    const fits = (unit: Absent) => keepsStoredBytes(unit) && isZeroPastFileEnd(unit);
    return parityMatches && truncated.every(fits) ? units : undefined;
  }

  /** Whether P and Q both fit zeros in the absent units, once one stored unit is rebuilt. */
  #hasOneWrongUnit(suspects: readonly Absent[]): boolean {
    const slots = [...this.#units.keys()].filter((slot) => !this.#absent.some((unit) => unit.slot === slot));
    // Two truncated units with the same bytes cancel out in P, and so look like a wrong Q.
    if (suspects.length > 0) slots.pop();
    return slots.some((slot) => this.#assumingTruncated([{ slot, column: -1, stored: 0 }]));
  }

  #bordersOf(absent: Absent): Promise<Borders> {
    const { components, geometry, size } = this.data;
    const unitStart = roundDown(this.#offsetOf({ ...absent, stored: 0 }), geometry.unit);
    const length = components.lengthOf(absent.column) ?? 0n;
    const start = unitStart + max(0n, length - roundDown(this.page.objectOffset, geometry.unit));
    return bordersOf(this.data, { start, end: min(size, unitStart + geometry.unit) });
  }

  /** The absent units that lie between stored data, where a hole is the less likely cause. */
  async #suspects(): Promise<Absent[]> {
    if (!this.expectation.mayHaveHoles) return this.#absentBeforeKnownEnd();
    const suspects: Absent[] = [];
    for (const absent of this.#absentBeforeKnownEnd()) {
      const { before, after } = await this.#bordersOf(absent);
      if (!isHoleOrZeros(before) && !isHoleOrZeros(after)) suspects.push(absent);
    }
    return suspects;
  }

  /** Whether a hole seems to end within this stripe. The driver then computes parity from stray bytes. */
  async #hasStrayParity(truncated: readonly Absent[] | undefined): Promise<boolean> {
    const absent = this.#absentBeforeKnownEnd();
    const last = absent.at(-1);
    if (!last || !this.expectation.mayHaveHoles) return false;
    const dataFollows = !this.#units.slice(last.slot + 1, this.#dataWidth).every(isZero);
    if (!dataFollows) return false;

    const { before } = await this.#bordersOf(absent[0] as Absent);
    const { after } = await this.#bordersOf(last);
    const beginsInHole = before === "hole" || (before === "end" && absent.length > 1);
    if (!beginsInHole) return false;
    if (isHoleOrZeros(after)) return true;

    // Data that follows a hole mostly begins with the hole's last zeros. Stray bytes do not.
    const only = truncated?.length === 1 && absent.length > 1 ? truncated[0] : undefined;
    if (only === undefined) return false;
    const rebuilt = this.#assumingTruncated([only])?.[only.slot];
    return rebuilt?.[0] !== 0;
  }

  /**
   * The fewest absent units whose truncation explains the parity. Undefined if no choice does, or if several do
   * and nothing favours one. `surplus` is how many parity units are free to rebuild them.
   */
  #explainParity(suspects: readonly Absent[], surplus: number): Absent[] | undefined {
    for (let size = 1; size <= surplus; size++) {
      // A choice that uses up all parity leaves none to check the suspects that it takes for holes.
      const checksAllSuspects = (choice: Absent[]) =>
        size < surplus || suspects.every((suspect) => choice.includes(suspect));
      const choices = subsetsOf(this.#absent, size).filter(
        (choice) => checksAllSuspects(choice) && this.#assumingTruncated(choice),
      );
      if (choices.length === 0) continue;
      if (choices.length === 1) return choices[0];

      // If parity is right up to where a component ends within the page, that component is the truncated one.
      const parityFitsUpToEnd = ({ stored }: Absent) => stored > 0 && this.#assumingTruncated([], stored);
      // Otherwise the unit at the file's end is likeliest, since a file's last byte is normally stored.
      return (
        choices.find((choice) => choice.some(parityFitsUpToEnd)) ??
        choices.find((choice) => choice.some((unit) => this.#mayHoldEnd(unit)))
      );
    }
    return undefined;
  }

  /** The first of these units that could just as well be a hole, with a wrong byte elsewhere in the stripe. */
  async #firstPossibleHole(truncated: readonly Absent[]): Promise<Absent | undefined> {
    if (!this.expectation.mayHaveHoles) return undefined;
    const stripeHasData = !this.#units.slice(0, this.#dataWidth).every(isZero);
    for (const unit of truncated) {
      if (this.#mayHoldEnd(unit)) continue;
      const rebuilt = this.#assumingTruncated(truncated)?.[unit.slot]?.subarray(unit.stored) ?? EMPTY;
      const endsWithinPage = unit.stored > 0;
      // A wrong byte would hardly fall just where the component ends, so data there shows a truncation.
      if (endsWithinPage && rebuilt[0]) continue;
      // Zeros there suggest a hole, since a truncation seldom falls on zeros.
      const beginsLikeHole = isZero(rebuilt.subarray(0, HOLE_LIKE_ZEROS));
      if (endsWithinPage && beginsLikeHole) return unit;

      const { before, after } = await this.#bordersOf(unit);
      const isEnclosed = isHoleOrZeros(before) && isHoleOrZeros(after);
      const touchesHole = before === "hole" || after === "hole";
      if (isEnclosed || (stripeHasData && touchesHole)) return unit;
      // A hole at the file's start has only one border, so the rebuilt bytes must begin like a hole too.
      if (before === "end" && after === "zeros" && beginsLikeHole) return unit;
    }
    return undefined;
  }

  /** For parity that does not fit the stored data: whether it could be the parity of data that is gone. */
  #hasLostData(firstAbsent: Absent): boolean {
    const data = this.#units.slice(0, this.#dataWidth);
    if (data.every(isZero)) return true;
    // If stored data follows, the parity is more likely what the driver leaves at the end of a hole.
    const dataFollows = !data.slice(firstAbsent.slot + 1).every(isZero);
    return !dataFollows && this.#absent.some((unit) => this.#assumingTruncated([unit]));
  }

  /** The driver writes parity for every page of data, so parity that ends before the data is truncated. */
  truncatedParity(): PageVerdict {
    const hasDataFrom = (from: number) =>
      !this.#units.every((unit) => isZero(unit.subarray(from, this.#needed(0))));
    const truncated = this.#absentParity.filter(({ stored }) => hasDataFrom(stored));
    return truncated.length > 0 ? { truncated: columnsOf(truncated) } : {};
  }

  /** This relies on parity, so call it only after all truncated parity of the group has been marked. */
  async truncatedData(): Promise<PageVerdict> {
    const { geometry, components } = this.data;
    const [firstAbsent] = this.#absent;
    if (!firstAbsent) return {};
    const surplus = geometry.parity - this.#lost.length;
    const fitsZeros = surplus > 0 && this.#assumingTruncated([]) !== undefined;
    const suspects = fitsZeros ? [] : await this.#suspects();
    const explanation = fitsZeros ? undefined : this.#explainParity(suspects, surplus);
    const possibleHole = await this.#firstPossibleHole(explanation ?? []);
    const hasOtherTruncation = this.#lost.some((slot) =>
      components.isTruncated(this.stripes.absolute(this.page.columns[slot] as number)),
    );
    const hasOneWrongUnit = surplus === 2 && !fitsZeros && this.#hasOneWrongUnit(suspects);
    const facts = {
      surplus,
      fitsZeros,
      explainedBy: explanation?.length,
      hasOneWrongUnit,
      hasOtherTruncation,
    };
    const { verdict } = decide(PARITY_RULES, facts, {
      liesInData: suspects.length > 0,
      followsHole: !fitsZeros && (await this.#hasStrayParity(explanation)),
      bordersOnHole: possibleHole !== undefined,
      hasLostData: suspects.length > 0 || (!fitsZeros && this.#hasLostData(firstAbsent)),
    });

    const blamed = explanation ?? (suspects.length > 0 ? suspects : this.#absent);
    const truncated = columnsOf(blamed);
    const holeInDoubt = this.#offsetOf(possibleHole ?? (blamed[0] as Absent));
    const outcomes: Record<PageState, PageVerdict> = {
      hole: {},
      "hole in doubt": { holeInDoubt },
      truncated: { truncated },
      "truncated in doubt": { truncated, holeInDoubt },
      lost: { truncated, parityIsUseless: surplus > 0 },
    };
    return outcomes[verdict];
  }
}
