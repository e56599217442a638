import { decodedOrUndefined } from "../../format/errors.js";
import { STATS_ATTRIBUTE } from "../../format/ids.js";
import { decodeJournalRecord, encodeJournalRecord, type JournalRecord } from "../../format/journal.js";
import { getAttribute } from "../../osd/objects.js";
import type { AttributeId, Osd } from "../../osd/osd.js";
import { EMPTY } from "../../util/bytes.js";
import { settleAll } from "../../util/concurrency.js";
import { ExofsError } from "../../util/errors.js";
import { ascending, indexes } from "../../util/numbers.js";
import type { Volume } from "../members/volume.js";

const PIECE_SIZE = 16 << 10;
const MAX_PIECES = 0x100;

const pieceId = (slot: number, piece: number): AttributeId => ({
  page: STATS_ATTRIBUTE.page,
  number: 0x200 + slot * MAX_PIECES + piece,
});

async function readPieces(osd: Osd, pid: bigint, slot: number): Promise<Buffer[]> {
  const pieces: Buffer[] = [];
  while (pieces.length < MAX_PIECES) {
    const piece = await getAttribute(osd, pid, 0n, pieceId(slot, pieces.length));
    if (!piece) break;
    pieces.push(piece);
  }
  return pieces;
}

const newestOf = (records: (JournalRecord | undefined)[]) =>
  records
    .filter((record) => record !== undefined)
    .sort((a, b) => ascending(a.sequence, b.sequence))
    .at(-1);

/**
 * Where the journal is kept: in attributes of every member's partition, which the driver never reads. Records
 * take turns in two slots, so that one that is torn leaves the one before it.
 */
export class JournalSlots {
  readonly newest: JournalRecord | undefined;

  private constructor(
    private readonly volume: Volume,
    /** The newest sound record of each device, as it was found. */
    readonly found: readonly (JournalRecord | undefined)[],
    /** By slot, how many pieces a member may hold. */
    private readonly pieces: number[],
  ) {
    this.newest = newestOf([...found]);
  }

  static async read(volume: Volume): Promise<JournalSlots> {
    const counts = [0, 0];
    const readSlot = async (osd: Osd, slot: number) => {
      const pieces = await readPieces(osd, volume.pid, slot);
      counts[slot] = Math.max(counts[slot] as number, pieces.length);
      return decodedOrUndefined(Buffer.concat(pieces), decodeJournalRecord);
    };
    const found = await settleAll(
      volume.members.map(async (osd) => osd && newestOf([await readSlot(osd, 0), await readSlot(osd, 1)])),
    );
    return new JournalSlots(volume, found, counts);
  }

  async #set(slot: number, values: Buffer[]): Promise<void> {
    const { members, pid } = this.volume;
    const count = Math.max(values.length, this.pieces[slot] as number);
    const setAll = async (osd: Osd) => {
      // From the end, so that what a cut leaves of a cleared slot is found again.
      for (const piece of indexes(count).reverse())
        await osd.setAttributes(pid, 0n, [{ ...pieceId(slot, piece), value: values[piece] ?? EMPTY }]);
    };
    await settleAll(members.map((osd) => osd && setAll(osd)));
    this.pieces[slot] = values.length;
  }

  /** Puts the record on disk. The one before it then goes, so that it cannot stand in for a damaged one. */
  async write(record: JournalRecord): Promise<void> {
    const [bytes, slot] = [encodeJournalRecord(record), Number(record.sequence % 2n)];
    const count = Math.ceil(bytes.length / PIECE_SIZE);
    if (count > MAX_PIECES) throw new ExofsError("the changes do not fit the journal");
    await this.#set(
      slot,
      indexes(count).map((piece) => bytes.subarray(piece * PIECE_SIZE, (piece + 1) * PIECE_SIZE)),
    );
    await this.volume.flush();
    await this.#set(1 - slot, []);
  }

  async clear(): Promise<void> {
    for (const slot of [0, 1]) await this.#set(slot, []);
    await this.volume.flush();
  }
}
