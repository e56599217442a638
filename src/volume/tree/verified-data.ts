import { isZero } from "../../util/bytes.js";
import { settleAll } from "../../util/concurrency.js";
import { roundDown } from "../../util/numbers.js";
import type { Range } from "../../util/ranges.js";
import { listed } from "../../util/text.js";
import { FileData } from "../data/file-data.js";
import { type Mismatch, mismatchesIn } from "../data/mismatches.js";
import { type StripeBuffer, stripesUnder, withStripes } from "../data/stripe-buffer.js";
import { bestReading, isDecided } from "../evidence/voting.js";
import type { Flaw } from "./flaws.js";
import { guessedStale } from "./member-doubts.js";

/** The driver leaves wrong parity beside holes, so there it says nothing against the data. */
const isBesideHole = ({ units, dataWidth }: Mismatch) =>
  units.length > dataWidth &&
  units.every(({ bytes, copies }) => copies.every((copy) => copy.bytes.equals(bytes))) &&
  units.slice(0, dataWidth).some(({ bytes, visible }) => visible > 0 && isZero(bytes));

/** A file's bytes for a reader: compared with its mirrors and parity as they are read. Not for writing. */
export class VerifiedData extends FileData {
  /** Why what has been read so far may be wrong. */
  doubt: Flaw | undefined;

  constructor(
    data: FileData,
    /** The members that it is read from though they are stale, or have diverged. */
    private readonly suspects: readonly number[],
    /** The same file with the stale members that it is not read from, if there are any. */
    private readonly withStale: FileData | undefined,
  ) {
    super(data.components, data.size);
  }

  #namesOf(devices: readonly number[]): string {
    return listed(devices.map((device) => this.components.volume.nameOf(device)));
  }

  /** Keeps the first doubt, unless a graver one follows. */
  #doubt(kind: "partial" | "unverified", reason: string): void {
    const isGraver = kind === "partial" && this.doubt?.kind !== "partial";
    if (!this.doubt || isGraver) this.doubt = { kind, reason };
  }

  /** Puts the most likely bytes in the place of those that were read. */
  #settle(stripes: StripeBuffer, mismatch: Mismatch): void {
    const { fileOffset, objectOffset } = mismatch;
    const verdict = bestReading(mismatch);
    const disagreement = `its mirrors or parity disagree at byte ${fileOffset}`;
    if (this.suspects.length > 0) {
      this.#doubt("partial", `${disagreement}, so it is a mix of what the members hold`);
    } else if (!isDecided(verdict)) {
      if (isBesideHole(mismatch)) return;
      this.#doubt("unverified", `${disagreement}, and nothing can tell which is right`);
    }
    for (const [slot, column] of this.geometry.rotation(objectOffset / this.geometry.unit).entries())
      verdict.units[slot]?.copy(stripes.columns[column] as Buffer, Number(objectOffset - stripes.start));
  }

  /** Whether any redundancy is left to compare with, in a read that ends here. */
  #canCompare(end: bigint): boolean {
    const { copies, parity, groups, stripeLength } = this.geometry;
    // In the last stripe, a lost unit past the file's end is known to be zero, and uses up no parity.
    const isInLastStripe = parity > 0 && end > roundDown(this.size, stripeLength);
    return copies > 1 || this.components.lostColumns.length < parity * groups || isInLastStripe;
  }

  /** In a file of one unit, P and Q are plain copies of the data. True if all agree, as nearly always. */
  async #readAgreeingCopies(offset: bigint, bytes: Buffer): Promise<boolean> {
    const { components, geometry } = this;
    if (this.size > geometry.unit || components.erasures) return false;
    const { primary, firstParity } = components.placement;
    const devices = [...primary, ...firstParity].filter((device) => components.lengths[device] !== undefined);
    const copies = devices.map((_, index) => (index === 0 ? bytes : Buffer.allocUnsafe(bytes.length)));
    const wasRead = await settleAll(
      devices.map((device, index) => components.readCopy(device, offset, [copies[index] as Buffer])),
    );
    return devices.length > 0 && wasRead.every(Boolean) && copies.every((copy) => copy.equals(bytes));
  }

  /** False if a part is lost. */
  async #readComparing(offset: bigint, bytes: Buffer): Promise<boolean> {
    if (await this.#readAgreeingCopies(offset, bytes)) return true;
    const pieces = this.geometry.pieces(offset, bytes.length);
    let isWhole = true;
    for (const { group, ...range } of stripesUnder(this.geometry, pieces)) {
      await withStripes(this, group, range, async (stripes) => {
        isWhole &&= stripes.slices.every((slice) => stripes.lostSlots(slice).length <= this.geometry.parity);
        for (const mismatch of await mismatchesIn(stripes)) this.#settle(stripes, mismatch);
        for (const { column, at, part } of stripes.partsOf(pieces, bytes))
          stripes.columns[column]?.copy(part, 0, at);
      });
    }
    return isWhole;
  }

  /** Where only hints have set a member aside, it may be the one that has the current bytes. */
  async #compareWithGuessed(withStale: FileData, offset: bigint, length: number): Promise<void> {
    const guessed = guessedStale(this.components.volume);
    const pieces = guessed.length > 0 ? this.geometry.pieces(offset, length) : [];
    for (const { group, ...range } of stripesUnder(this.geometry, pieces))
      if ((await withStripes(withStale, group, range, mismatchesIn)).length > 0)
        this.#doubt(
          "unverified",
          `${this.#namesOf(guessed)} has other bytes of it, and is only guessed to be out of date`,
        );
  }

  override async readInto(offset: bigint, bytes: Buffer): Promise<Range[]> {
    const { components, withStale, suspects } = this;
    const canCompare = this.#canCompare(offset + BigInt(bytes.length));
    const isRead = canCompare && (await this.#readComparing(offset, bytes));
    const lost = isRead ? [] : await super.readInto(offset, bytes);
    if (components.unreadable && suspects.length > 0)
      this.#doubt(
        "unverified",
        `a part cannot be read, so nothing shows whether ${this.#namesOf(suspects)} has its current bytes`,
      );
    if (!withStale) return lost;
    await this.#compareWithGuessed(withStale, offset, bytes.length);
    if (lost.length === 0 || this.geometry.parity > 0) return lost;
    this.#doubt("unverified", "a part could be read only from a member that is out of date");
    return withStale.readInto(offset, bytes);
  }
}
