import type { Piece } from "../../raid/geometry.js";
import { settleAll } from "../../util/concurrency.js";
import type { Components } from "./components.js";

/** One read also takes up to this much parity between two pieces, which is cheaper than a second call. */
const READ_ACROSS = 64 << 10;
const gap = Buffer.allocUnsafeSlow(READ_ACROSS);

export const endOf = ({ objectOffset, length }: Piece): bigint => objectOffset + BigInt(length);

/** The pieces, in runs that lie in one component with at most `across` bytes between them. */
export function runsOf(pieces: readonly Piece[], across: number): [Piece, ...Piece[]][] {
  const runs: [Piece, ...Piece[]][] = [];
  const open = new Map<number, Piece[]>();
  for (const piece of pieces) {
    const run = open.get(piece.column);
    if (run && piece.objectOffset - endOf(run.at(-1) as Piece) <= across) {
      run.push(piece);
    } else {
      const newRun: [Piece] = [piece];
      runs.push(newRun);
      open.set(piece.column, newRun);
    }
  }
  return runs;
}

/** Reads each piece to its place in `bytes`. Gives the pieces that are not wholly stored. */
export async function readPieces(
  components: Components,
  pieces: readonly Piece[],
  bytes: Buffer,
): Promise<Piece[]> {
  const readRun = async (run: [Piece, ...Piece[]]) => {
    const buffers: Buffer[] = [];
    for (const [index, piece] of run.entries()) {
      const between = index > 0 ? Number(piece.objectOffset - endOf(run[index - 1] as Piece)) : 0;
      if (between > 0) buffers.push(gap.subarray(0, between));
      buffers.push(bytes.subarray(piece.at, piece.at + piece.length));
    }
    const source = await components.readColumn(run[0].column, run[0].objectOffset, buffers);
    return source === undefined ? run : [];
  };
  const { erasures } = components;
  if (pieces.length === 1 && !erasures) return readRun(pieces as [Piece]);
  const isErased = (piece: Piece) =>
    erasures?.get(piece.column)?.some(({ start, end }) => start < endOf(piece) && piece.objectOffset < end);
  const stored = erasures ? pieces.filter((piece) => !isErased(piece)) : pieces;
  const lost = (await settleAll(runsOf(stored, READ_ACROSS).map(readRun))).flat();
  return erasures ? [...lost, ...pieces.filter(isErased)].sort((a, b) => a.at - b.at) : lost;
}
