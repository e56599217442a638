import type { Piece } from "../../raid/geometry.js";
import { recover } from "../../raid/parity.js";
import { borrowBuffer, returnBuffer } from "../../util/buffer-pool.js";
import { readPieces } from "./column-reads.js";
import type { Components } from "./components.js";

/**
 * Rebuilds lost pieces of whole stripes from the data beside them in `bytes`, which start at `offset`. Only
 * parity is read. Gives the pieces that are still lost.
 */
export async function recoverInPlace(
  components: Components,
  offset: bigint,
  bytes: Buffer,
  lost: Piece[],
): Promise<Piece[]> {
  const { geometry } = components.placement;
  const unit = Number(geometry.unit);
  const stripeLength = Number(geometry.stripeLength);
  const skew = Number(offset % geometry.stripeLength);
  const byStripe = new Map<number, Piece[]>();
  for (const piece of lost) {
    const start = piece.at - ((skew + piece.at) % stripeLength);
    const isWhole = start >= 0 && start + stripeLength <= bytes.length;
    if (isWhole) byStripe.set(start, [...(byStripe.get(start) ?? []), piece]);
  }
  // Parity is computed on aligned words.
  if (byStripe.size === 0 || bytes.byteOffset % 4 !== 0 || skew % 4 !== 0) return lost;

  const stripes = [...byStripe]
    .sort(([a], [b]) => a - b)
    .map(([start, pieces], index) => {
      const { column, objectOffset } = pieces[0] as Piece;
      const first = geometry.groupOf(column) * geometry.width;
      const parity = geometry
        .rotation(objectOffset / geometry.unit)
        .slice(geometry.dataWidth)
        .map(
          (own, which): Piece => ({
            column: first + own,
            objectOffset,
            at: (index * geometry.parity + which) * unit,
            length: unit,
          }),
        );
      return { start, pieces, parity };
    });
  const scratch = borrowBuffer(stripes.length * geometry.parity * unit);
  try {
    const parityPieces = stripes.flatMap(({ parity }) => parity);
    const lostParity = new Set(await readPieces(components, parityPieces, scratch));
    const recovered = stripes.filter(({ start, pieces, parity }) => {
      const data = Array.from({ length: geometry.dataWidth }, (_, slot) =>
        bytes.subarray(start + slot * unit, start + (slot + 1) * unit),
      );
      const parityUnits = parity.map(({ at }) => scratch.subarray(at, at + unit));
      const lostSlots = pieces.map(({ at }) => (at - start) / unit);
      for (const [which, piece] of parity.entries())
        if (lostParity.has(piece)) lostSlots.push(geometry.dataWidth + which);
      return recover([...data, ...parityUnits], geometry.parity, lostSlots);
    });
    const done = new Set(recovered.flatMap(({ pieces }) => pieces));
    return lost.filter((piece) => !done.has(piece));
  } finally {
    returnBuffer(scratch);
  }
}
