import { encodeStamp, STAMP_OFFSET } from "../../format/commit-stamp.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { fscbV0, fscbV1 } from "../../format/fscb.js";
import { FSCB_OID, STATS_ATTRIBUTE } from "../../format/ids.js";
import { decodeJournalRecord, encodeJournalRecord, type JournalRecord } from "../../format/journal.js";
import { getAttribute } from "../../osd/objects.js";
import type { AttributeId, Osd } from "../../osd/osd.js";
import { EMPTY } from "../../util/bytes.js";
import { settleAll } from "../../util/concurrency.js";
import { ExofsError } from "../../util/errors.js";
import { ascending, indexes, max } from "../../util/numbers.js";
import type { MountTraces } from "./interrupted-mount.js";
import type { Volume } from "./volume.js";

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

/** The journal of one member. */
export interface StoredJournal extends Pick<MountTraces, "record" | "isOnAllMembers"> {
  /** By slot, how many pieces it holds. */
  pieces: number[];
}

export async function readJournal(osd: Osd, pid: bigint): Promise<StoredJournal> {
  const slots = [await readPieces(osd, pid, 0), await readPieces(osd, pid, 1)];
  const records = slots
    .flatMap((pieces) => decodedOrUndefined(Buffer.concat(pieces), decodeJournalRecord) ?? [])
    .sort((a, b) => ascending(b.sequence, a.sequence));
  return {
    record: records[0],
    isOnAllMembers: records.length === 1,
    pieces: slots.map(({ length }) => length),
  };
}

/** Makes the journal of `to` that of `from`, or empty. */
export async function copyJournal(from: Osd | undefined, to: Osd, pid: bigint): Promise<void> {
  for (const slot of [0, 1]) {
    const pieces = from ? await readPieces(from, pid, slot) : [];
    await setPieces(to, pid, slot, pieces, (await readPieces(to, pid, slot)).length);
  }
}

async function setPieces(
  osd: Osd,
  pid: bigint,
  slot: number,
  values: Buffer[],
  stored: number,
): Promise<void> {
  // Last piece first: reading stops at the first gap, and must still find what an interrupted clearing leaves.
  for (const piece of indexes(Math.max(values.length, stored)).reverse())
    await osd.setAttributes(pid, 0n, [{ ...pieceId(slot, piece), value: values[piece] ?? EMPTY }]);
}

/**
 * Where the journal is kept: in attributes of every member's partition, which the driver never reads. Records
 * take turns in two slots, so that one that is torn leaves the one before it.
 */
export class JournalSlots {
  private constructor(
    private readonly volume: Volume,
    /** The highest sequence number in a record on any member, or 0. */
    readonly lastSequence: bigint,
    /** By slot, how many pieces a member may hold. */
    private readonly pieces: number[],
  ) {}

  static async read(volume: Volume): Promise<JournalSlots> {
    const found = await settleAll(volume.currentOsds.map((osd) => readJournal(osd, volume.pid)));
    const lastSequence = found.map(({ record }) => record?.sequence ?? 0n).reduce(max, 0n);
    const pieces = [0, 1].map((slot) => Math.max(0, ...found.map((journal) => journal.pieces[slot] ?? 0)));
    return new JournalSlots(volume, lastSequence, pieces);
  }

  async #set(slot: number, values: Buffer[]): Promise<void> {
    const { currentOsds, pid } = this.volume;
    await settleAll(currentOsds.map((osd) => setPieces(osd, pid, slot, values, this.pieces[slot] ?? 0)));
    this.pieces[slot] = values.length;
  }

  /**
   * Puts the record on disk. The one before it is then removed, so that it is never replayed if this one is
   * damaged.
   */
  async write(record: JournalRecord): Promise<void> {
    const bytes = encodeJournalRecord(record);
    const slot = Number(record.sequence % 2n);
    const count = Math.ceil(bytes.length / PIECE_SIZE);
    if (count > MAX_PIECES) throw new ExofsError("the changes do not fit the journal");
    await this.#set(
      slot,
      indexes(count).map((piece) => bytes.subarray(piece * PIECE_SIZE, (piece + 1) * PIECE_SIZE)),
    );
    await this.volume.flush();
    await this.#set(1 - slot, []);
  }

  /** Call once the record is on disk. The stamp reaches the disk with the next flush. */
  async stamp({ sequence, reserved }: JournalRecord): Promise<void> {
    const { currentOsds, pid } = this.volume;
    const bytes = encodeStamp({ sequence, nextIno: reserved.start });
    await settleAll(currentOsds.map((osd) => osd.write(pid, FSCB_OID, BigInt(STAMP_OFFSET), bytes)));
  }

  async removeStamps(): Promise<void> {
    const { currentOsds, pid, version } = this.volume;
    const fscbSize = BigInt((version === 0 ? fscbV0 : fscbV1).size);
    await settleAll(currentOsds.map((osd) => osd.truncate(pid, FSCB_OID, fscbSize)));
  }

  async clear(): Promise<void> {
    for (const slot of [0, 1]) await this.#set(slot, []);
    await this.volume.flush();
  }
}
