import type { Slice } from "../../raid/geometry.js";
import { computeParity, recover } from "../../raid/parity.js";
import { EMPTY, isZero } from "../../util/bytes.js";
import { max, min, roundDown } from "../../util/numbers.js";
import type { FileData } from "../data/file-data.js";
import type { StripeBuffer } from "../data/stripe-buffer.js";
import { decide } from "./decision.js";
import { type Border, bordersOf } from "./hole-borders.js";
import { PARITY_RULES, type PageState } from "./truncation-rules.js";

const HOLE_LIKE_ZEROS = 64;

/** What is known of a file apart from its components. */
export interface Expectation {
  /** From here on the file may have ended, so nothing need be there. */
  knownEnd: bigint;
  mayHaveHoles: boolean;
}

/** What one page of a stripe shows about the components that end in it, or before it. */
export interface PageVerdict {
  /** Columns that have been cut. */
  cut?: number[];
  /** Nothing explains this page's parity, so it cannot give back what is cut. */
  parityIsUseless?: boolean;
  /** The file offset of bytes that may be a hole or cut off, with nothing left to tell. */
  holeInDoubt?: bigint;
}

/** A unit whose component has only `stored` of the page's bytes, where the file has more. */
interface Absent {
  slot: number;
  column: number;
  stored: number;
}

const columnsOf = (units: readonly Absent[]) => units.map(({ column }) => column);

const subsetsOf = <T>(items: readonly T[], size: number): T[][] =>
  size === 1 ? items.map((item) => [item]) : items.flatMap((a, at) => items.slice(at + 1).map((b) => [a, b]));

/** One page of every unit of a stripe. A component that ends early has a hole there, or has been cut. */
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
    const absent = page.columns.flatMap((own, slot) => {
      const column = stripes.absolute(own);
      const stored = Number(max(0n, (data.components.lengthOf(column) ?? 0n) - page.objectOffset));
      return !stripes.isLost(own, page) && stored < this.#needed(slot) ? { slot, column, stored } : [];
    });
    this.#absent = absent.filter(({ slot }) => slot < this.#dataWidth);
    this.#absentParity = absent.filter(({ slot }) => slot >= this.#dataWidth);
  }

  #needed(slot: number): number {
    return this.stripes.visible(this.page, slot < this.#dataWidth ? slot : 0);
  }

  #offsetOf({ slot, stored }: Absent): bigint {
    return this.page.fileOffset + BigInt(slot) * this.data.geometry.unit + BigInt(stored);
  }

  /** The stripe with these units taken from parity, if all that is stored agrees with that. */
  #assumingTruncated(cut: readonly Absent[], within = this.#needed(0)): Buffer[] | undefined {
    const units = this.#units.map((unit) => Buffer.from(unit));
    const erased = [...this.#lost, ...cut.map(({ slot }) => slot)].sort((a, b) => a - b);
    if (!recover(units, this.data.geometry.parity, erased)) return undefined;
    const parity = units.slice(this.#dataWidth).map((unit) => Buffer.alloc(unit.length));
    computeParity(units.slice(0, this.#dataWidth), parity);
    const startsAlike = (a: Buffer | undefined, b: Buffer | undefined, length: number) =>
      a?.compare(b as Buffer, 0, length, 0, length) === 0;
    const isConfirmed = erased.length < parity.length;
    const fits = ({ slot, stored }: Absent) =>
      (isConfirmed || startsAlike(units[slot], this.#units[slot], stored)) &&
      isZero((units[slot] as Buffer).subarray(this.#needed(slot), this.#needed(0)));
    const holds = parity.every((own, at) => startsAlike(own, units[this.#dataWidth + at], within));
    return holds && cut.every(fits) ? units : undefined;
  }

  #bordersOf(absent: Absent): Promise<[Border, Border]> {
    const { components, geometry, size } = this.data;
    const unitStart = roundDown(this.#offsetOf({ ...absent, stored: 0 }), geometry.unit);
    const length = components.lengthOf(absent.column) ?? 0n;
    const start = unitStart + max(0n, length - roundDown(this.page.objectOffset, geometry.unit));
    return bordersOf(this.data, { start, end: min(size, unitStart + geometry.unit) });
  }

  /** Those that lie between stored data, where a hole is the less likely cause. */
  async #suspects(): Promise<Absent[]> {
    const { knownEnd, mayHaveHoles } = this.expectation;
    const suspects: Absent[] = [];
    for (const absent of this.#absent.filter((one) => this.#offsetOf(one) < knownEnd)) {
      const borders = mayHaveHoles ? await this.#bordersOf(absent) : [];
      if (!borders.some((border) => border === "hole" || border === "zeros")) suspects.push(absent);
    }
    return suspects;
  }

  /** Where a hole ends within a stripe, the driver computes parity from stray bytes in its place. */
  async #hasStrayParity(cut: readonly Absent[] | undefined): Promise<boolean> {
    const absent = this.#absent.filter((one) => this.#offsetOf(one) < this.expectation.knownEnd);
    const last = absent.at(-1);
    if (!last || !this.expectation.mayHaveHoles) return false;
    if (this.#units.slice(last.slot + 1, this.#dataWidth).every(isZero)) return false;
    const [before] = await this.#bordersOf(absent[0] as Absent);
    const [, after] = await this.#bordersOf(last);
    if (before !== "hole" && (before !== "end" || absent.length === 1)) return false;
    if (after === "hole" || after === "zeros") return true;
    // Data that begins where a hole ends mostly has the hole's last zeros before it.
    const only = cut?.length === 1 && absent.length > 1 ? cut[0] : undefined;
    return only !== undefined && this.#assumingTruncated([only])?.[only.slot]?.[0] !== 0;
  }

  /** The only choice of cut units that explains the parity, and leaves no suspect unchecked. */
  #explain(suspects: readonly Absent[], backup: number): Absent[] | undefined {
    for (let size = 1; size <= backup; size++) {
      const choices = subsetsOf(this.#absent, size).filter(
        (cut) =>
          (size < backup || suspects.every((one) => cut.includes(one))) && this.#assumingTruncated(cut),
      );
      if (choices.length === 0) continue;
      const { knownEnd } = this.expectation;
      // A file's last byte is stored, and one of unknown size goes on where its known bytes end.
      const last = this.data.geometry.locate(max(0n, knownEnd - 1n));
      const holdsEnd = (one: Absent) => one.column === last.column || this.#offsetOf(one) >= knownEnd;
      // Parity that is right up to where a component ends within the page points at that one.
      const goesOn = ({ stored }: Absent) => stored > 0 && this.#assumingTruncated([], stored);
      if (choices.length === 1) return choices[0];
      return choices.find((cut) => cut.some(goesOn)) ?? choices.find((cut) => cut.some(holdsEnd));
    }
    return undefined;
  }

  /** The first of these units that may as well be a hole, with a wrong byte elsewhere in the stripe. */
  async #besideHole(cut: readonly Absent[]): Promise<Absent | undefined> {
    const { knownEnd, mayHaveHoles } = this.expectation;
    const holdsData = !this.#units.slice(0, this.#dataWidth).every(isZero);
    const last = this.data.geometry.locate(max(0n, knownEnd - 1n)).column;
    for (const unit of mayHaveHoles ? cut : []) {
      if (unit.column === last || this.#offsetOf(unit) >= knownEnd) continue;
      const rebuilt = this.#assumingTruncated(cut)?.[unit.slot]?.subarray(unit.stored) ?? EMPTY;
      // Nor does a wrong byte begin just where a component ends. A hole does, and a truncation seldom meets zeros.
      if (unit.stored > 0 && rebuilt[0]) continue;
      const beginsLikeHole = isZero(rebuilt.subarray(0, HOLE_LIKE_ZEROS));
      if (unit.stored > 0 && beginsLikeHole) return unit;
      const borders = await this.#bordersOf(unit);
      const isEnclosed = borders.every((border) => border === "hole" || border === "zeros");
      if (isEnclosed || (holdsData && borders.includes("hole"))) return unit;
      // A hole at the file's start has only one border, so what parity gives back must begin like one too.
      const [before, after] = borders;
      if (before === "end" && after === "zeros" && beginsLikeHole) return unit;
    }
    return undefined;
  }

  /** Before stored data, parity that fits nothing is more likely the driver's. */
  #hasLostData(first: Absent): boolean {
    const data = this.#units.slice(0, this.#dataWidth);
    const isBeforeData = !data.slice(first.slot + 1).every(isZero);
    return (
      data.every(isZero) || (!isBeforeData && this.#absent.some((one) => this.#assumingTruncated([one])))
    );
  }

  /** The driver writes parity beside every page of data, so this needs no judgement. */
  truncatedParity(): PageVerdict {
    const holdsData = (from: number) =>
      !this.#units.every((unit) => isZero(unit.subarray(from, this.#needed(0))));
    const cut = this.#absentParity.filter(({ stored }) => holdsData(stored));
    return cut.length > 0 ? { cut: columnsOf(cut) } : {};
  }

  /** Ask once no parity of the group is left to be found cut. */
  async truncatedData(): Promise<PageVerdict> {
    const { geometry, components } = this.data;
    const [first] = this.#absent;
    if (!first) return {};
    const surplus = geometry.parity - this.#lost.length;
    const fitsZeros = surplus > 0 && this.#assumingTruncated([]) !== undefined;
    const suspects = fitsZeros ? [] : await this.#suspects();
    const cut = fitsZeros ? undefined : this.#explain(suspects, surplus);
    const besideHole = await this.#besideHole(cut ?? []);
    const hasOtherTruncation = this.#lost.some((slot) =>
      components.isTruncated(this.stripes.absolute(this.page.columns[slot] as number)),
    );
    const facts = { surplus, fitsZeros, explainedBy: cut?.length, hasOtherTruncation };
    const { verdict } = decide(PARITY_RULES, facts, {
      liesInData: suspects.length > 0,
      followsHole: !fitsZeros && (await this.#hasStrayParity(cut)),
      bordersOnHole: besideHole !== undefined,
      hasLostData: suspects.length > 0 || (!fitsZeros && this.#hasLostData(first)),
    });
    const units = cut ?? (suspects.length > 0 ? suspects : this.#absent);
    const holeInDoubt = this.#offsetOf(besideHole ?? (units[0] as Absent));
    const outcomes: Record<PageState, PageVerdict> = {
      hole: {},
      "hole in doubt": { holeInDoubt },
      truncated: { cut: columnsOf(units) },
      "truncated in doubt": { cut: columnsOf(units), holeInDoubt },
      lost: { cut: columnsOf(units), parityIsUseless: surplus > 0 },
    };
    return outcomes[verdict];
  }
}
