import { PAGE } from "../../format/ids.js";
import { max, min, roundDown, roundUp } from "../../util/numbers.js";
import { Components } from "../data/components.js";
import { FileData } from "../data/file-data.js";
import { mismatchesAt } from "../data/mismatches.js";
import { readRebuilt } from "../data/rebuilt-column.js";
import type { DivergedCopies } from "./diverged-copies.js";

/** Two versions of a file differ at its start, or where the shorter one ends. */
const COMPARED = 16n * PAGE;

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
  return (await mismatchesAt(data, group, head)).length + (await mismatchesAt(data, group, tail)).length > 0;
}

async function partPageDiffers(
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
 * On parity: where one column alone has the wrong length for the size, and its bytes do not fit the others
 * either, it is neither cut nor has it outgrown the size. It belongs to another version, and is taken out.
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
  // With the home column, the size would be of its version too.
  if (!misfit || others.length > 0) return undefined;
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
    (length < needed && (await partPageDiffers(components, without, size, misfit)));
  if (!differs || (await disagrees(without, size, misfit, roundUp(min(length, needed), PAGE))))
    return undefined;
  for (const device of devices) lengths[device] = undefined;
  return { devices, isUndecided: geometry.parity === 1 };
}
