import { UNFINISHED_OBJECT_ATTRIBUTE, UNFINISHED_PARTITION_ATTRIBUTE } from "../../format/ids.js";
import type { Osd } from "../../osd/osd.js";
import { liveValue } from "../../osd/tombstone.js";
import { EMPTY } from "../../util/bytes.js";

export type UnfinishedJob = "mkfs" | "upgrade" | "replace" | "mount" | `refresh ${number}`;

/** Records, on disk, the job that is building this partition; or, without one, that none is. */
export async function markPartition(osd: Osd, pid: bigint, job?: UnfinishedJob): Promise<void> {
  await osd.setAttributes(pid, 0n, [{ ...UNFINISHED_PARTITION_ATTRIBUTE, value: Buffer.from(job ?? "") }]);
  await osd.flush();
}

/** Records that the component is being rebuilt; or, without a value, that it is whole. */
export const markObject = (osd: Osd, pid: bigint, oid: bigint, value: Buffer = EMPTY): Promise<void> =>
  osd.setAttributes(pid, oid, [{ ...UNFINISHED_OBJECT_ATTRIBUTE, value }]);

/** What a stored mark says; undefined if none is set. */
export const markOf = (stored: Buffer | undefined): Buffer | undefined => stored && liveValue(stored);

/** The horizon in the mark of a member that is being resynced. */
export function markedHorizon(mark: string | undefined): number | undefined {
  const horizon = /^refresh (-?\d+)$/.exec(mark ?? "")?.[1];
  return horizon === undefined ? undefined : Number(horizon);
}
