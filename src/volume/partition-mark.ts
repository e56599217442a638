import { UNFINISHED_PARTITION_ATTRIBUTE } from "../format/ids.js";
import type { Osd } from "../osd/osd.js";

export type UnfinishedJob = "mkfs" | "upgrade" | "replace";

/** Records, on disk, the job that is building this partition; or, without one, that none is. */
export async function markPartition(osd: Osd, pid: bigint, job?: UnfinishedJob): Promise<void> {
  await osd.setAttributes(pid, 0n, [{ ...UNFINISHED_PARTITION_ATTRIBUTE, value: Buffer.from(job ?? "") }]);
  await osd.flush();
}
