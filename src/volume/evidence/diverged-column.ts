import { PAGE } from "../../format/ids.js";
import { max, min, roundDown, roundUp } from "../../util/numbers.js";
import { Components } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { mismatchesAt } from "../data/mismatches.js";
import { readRebuilt } from "../data/rebuilt-column.js";
import type { DivergedCopies } from "./diverged-copies.js";

/** How much is compared at each end: two versions of a file differ at its start, or where the shorter one ends. */
const COMPARED = 16n * PAGE;

/** Whether mirrors or parity of the column's group disagree near the start, or just before `end`. */
async function disagrees(
  components: Components,
  size: bigint,
  column: number,
  end: bigint,
): Promise<boolean> {
  const data = new FileData(components, size);
  const group = data.geometry.groupOf(column);
  const head = { start: 0n, end: min(COMPARED, end) };
  const tail = { start: max(head.end, end - COMPARED), end };
  const inHead = await mismatchesAt(data, group, head);
  const inTail = await mismatchesAt(data, group, tail);
  return inHead.length > 0 || inTail.length > 0;
}

/** Whether the column's last, incomplete page differs from what parity rebuilds `without` that column. */
async function lastPageDiffers(
  components: Components,
  without: Components,
  size: bigint,
  column: number,
): Promise<boolean> {
  const length = components.lengthOf(column) ?? 0n;
  const start = roundDown(length, PAGE);
  const stored = Buffer.alloc(Number(length - start));
  if (stored.length === 0 || (await components.readColumn(column, start, [stored])) === undefined)
    return false;
  let differs = false;
  await readRebuilt(
    new FileData(without, size),
    column,
    [{ start, end: start + PAGE }],
    async ({ bytes, lost }) => {
      differs = lost.length === 0 && !stored.equals(bytes.subarray(0, stored.length));
    },
  );
  return differs;
}

/**
 * For layouts with parity. If just one column has the wrong length for the size, and its bytes do not fit the
 * others either, it is not merely truncated or extended. It holds another version, and is taken out of `components`.
 */
export async function setAsideDivergedColumn(
  components: Components,
  size: bigint,
): Promise<DivergedCopies | undefined> {
  const { volume, ino, placement, lengths } = components;
  const { geometry } = placement;
  if (geometry.parity === 0 || components.erasures || components.lostColumns.length > 0) return undefined;
  const [misfit, ...others] = [...placement.columns.keys()].filter((column) => {
    const length = components.lengthOf(column) ?? 0n;
    const needed = geometry.componentLength(column, size);
    return length < needed || length > roundUp(needed, PAGE);
  });
  if (misfit === undefined || others.length > 0) return undefined;
  // The first column holds the inode. If it were of another version, the size would be too.
  if (misfit === 0) return undefined;
  const devices = placement.copiesOf(misfit).filter((device) => lengths[device] !== undefined);
  const length = components.lengthOf(misfit) ?? 0n;
  const needed = geometry.componentLength(misfit, size);
  const without = new Components(
    volume,
    ino,
    placement,
    lengths.map((own, at) => (devices.includes(at) ? undefined : own)),
  );
  const end = roundDown(min(length, roundUp(needed, PAGE)), PAGE);
  const differs =
    (await disagrees(components, max(size, geometry.dataEnd(misfit, length)), misfit, end)) ||
    (length < needed && (await lastPageDiffers(components, without, size, misfit)));
  if (!differs) return undefined;
  const restDisagreesToo = await disagrees(without, size, misfit, roundUp(min(length, needed), PAGE));
  if (restDisagreesToo) return undefined;
  for (const device of devices) lengths[device] = undefined;
  return { devices, isUndecided: geometry.parity === 1 };
}
