import { PAGE } from "../../format/ids.js";
import type { Piece } from "../../raid/geometry.js";
import { computeParity } from "../../raid/parity.js";
import { settleAll } from "../../util/concurrency.js";
import { roundUp } from "../../util/numbers.js";
import { runsOf } from "./column-reads.js";
import { DataLostError, type FileData } from "./file-data.js";
import { type Span, StripeBuffer, stripesUnder } from "./stripe-buffer.js";

async function writeWithoutParity({ components }: FileData, pieces: Piece[], bytes: Buffer): Promise<void> {
  await settleAll(
    runsOf(pieces, 0).map((run) => {
      const parts = run.map(({ at, length }) => bytes.subarray(at, at + length));
      return components.writeColumn(
        run[0].column,
        run[0].objectOffset,
        parts.length > 1 ? Buffer.concat(parts) : (parts[0] as Buffer),
      );
    }),
  );
}

/** Puts the pieces into the stripes, and writes them and their parity. */
async function writeStripes(stripes: StripeBuffer, pieces: readonly Piece[], bytes: Buffer): Promise<void> {
  const { dataWidth } = stripes.geometry;
  const parts = stripes.partsOf(pieces, bytes);
  const newBytes = parts.reduce((sum, { part }) => sum + part.length, 0);
  let dataBytes = 0;
  for (const slice of stripes.slices)
    for (let slot = 0; slot < dataWidth; slot++) dataBytes += stripes.visible(slice, slot);
  // If all data in these stripes is replaced, nothing has to be read.
  if (newBytes < dataBytes) await stripes.load();
  else for (const [column, buffer] of stripes.columns.entries()) stripes.mask(column, buffer);
  const unknown = stripes.slices.find((slice) => !stripes.recover(slice));
  if (unknown) {
    const range = { start: unknown.fileOffset, end: unknown.fileOffset + BigInt(unknown.length) };
    throw new DataLostError(stripes.components.ino, [range], ["more devices than parity covers"]);
  }

  const changedByColumn = new Map<number, Span>();
  const touch = (column: number, at: number, length: number) => {
    const { from, to } = changedByColumn.get(column) ?? { from: at, to: at };
    changedByColumn.set(column, { from: Math.min(from, at), to: Math.max(to, at + length) });
  };
  for (const { column, at, part } of parts) {
    const copied = part.copy(stripes.columns[column] as Buffer, at);
    touch(column, at, copied);
  }
  for (const slice of stripes.slices) {
    const units = stripes.units(slice);
    computeParity(units.slice(0, dataWidth), units.slice(dataWidth));
    for (const column of slice.columns.slice(dataWidth)) touch(column, slice.at, slice.length);
  }
  await settleAll(
    [...changedByColumn].map(([column, { from, to }]) =>
      stripes.components.writeColumn(
        stripes.absolute(column),
        stripes.start + BigInt(from),
        (stripes.columns[column] as Buffer).subarray(from, to),
      ),
    ),
  );
}

/**
 * Writes within the file's size to every copy, with the parity, which like the driver's covers whole pages.
 * Whole stripes need no read. Writes that share a stripe must not overlap in time.
 */
export async function writeData(data: FileData, offset: bigint, bytes: Buffer): Promise<void> {
  if (offset + BigInt(bytes.length) > data.size)
    throw new RangeError("a write must end within the file's size");
  const { geometry } = data;
  const pieces = geometry.pieces(offset, bytes.length);
  if (geometry.parity === 0) return writeWithoutParity(data, pieces, bytes);
  for (const { group, start, length } of stripesUnder(geometry, pieces)) {
    const stripes = new StripeBuffer(data.components, data.size, group, start, length);
    try {
      await writeStripes(stripes, pieces, bytes);
    } finally {
      stripes.release();
    }
  }
}

/** Truncates every component that is longer than the file's size needs. */
export async function trimComponents({ components, geometry, size }: FileData): Promise<void> {
  for (const [column, copies] of components.placement.columns.entries()) {
    const needed = roundUp(geometry.componentLength(column, size), PAGE);
    for (const device of copies)
      if ((components.lengths[device] ?? 0n) > needed) await components.truncateCopy(device, needed);
  }
}
