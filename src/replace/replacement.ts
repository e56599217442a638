import { FSCB_OID } from "../format/ids.js";
import { isOsdError } from "../osd/errors.js";
import { recreatePartition } from "../osd/objects.js";
import { OSD_NAME, type Osd, type StoreSchema } from "../osd/osd.js";
import { ExofsError } from "../util/errors.js";
import { hex } from "../util/numbers.js";
import { shellWord } from "../util/text.js";
import { markPartition } from "../volume/members/marks.js";
import { newOsdname, validOsdname } from "../volume/members/osdname.js";
import { type Probe, probeDevice } from "../volume/members/probe.js";
import { sameName } from "../volume/members/table-versions.js";

/** A device that is to take a member's place. */
export interface Replacement {
  osd: Osd;
  /** The name that it has, or a new one if it has none. */
  osdname: Buffer;
  /** What a device without an osdname needs: a format if it is blank, and otherwise only the name. */
  needs: "format" | "name" | undefined;
  /** Undefined if it does not have the volume's partition yet. */
  probe: Probe | undefined;
}

export async function inspectReplacement(osd: Osd, pid: bigint): Promise<Replacement> {
  try {
    const { osdname } = await osd.identify();
    const partitions = await osd.listPartitions();
    const probe = partitions.includes(pid) ? await probeDevice(osd, pid) : undefined;
    if (osdname.length > 0) return { osd, osdname: validOsdname(osdname), needs: undefined, probe };
    return { osd, osdname: newOsdname(), needs: partitions.length > 0 ? "name" : "format", probe };
  } catch (error) {
    if (!isOsdError(error, "medium")) throw error;
    const hint = `Nothing tells what it holds, so it is left alone. This wipes all of it, and replace then needs --force:\nmkfs.exofs --pid=${hex(pid)} --format ${shellWord(osd.address)}`;
    throw new ExofsError(error.message, { hint });
  }
}

/** Whether it has objects in the partition, other than what an interrupted replace has left. */
export async function isInUse({ osd, probe }: Replacement): Promise<boolean> {
  if (!probe || probe.unfinished === "replace") return false;
  for await (const batch of osd.scan(probe.pid, [])) if (batch.length > 0) return true;
  return false;
}

export async function prepareReplacement(
  { osd, osdname, needs, probe }: Replacement,
  pid: bigint,
  storeSchema: StoreSchema | undefined,
): Promise<void> {
  if (needs === "format") await osd.format({ capacity: 0n, osdname, storeSchema });
  if (needs === "name") await osd.setAttributes(0n, 0n, [{ ...OSD_NAME, value: osdname }]);
  if (probe) {
    // With the mark and without an FSCB, it cannot be mistaken for a member while it is being emptied.
    await markPartition(osd, pid, "replace");
    if (probe.fscbBytes) await osd.remove(pid, FSCB_OID);
    await osd.flush();
  }
  await recreatePartition(osd, pid);
  await markPartition(osd, pid, "replace");
}

/** Whether the first device's table lists the other device. */
export const hasInTable = ({ table }: Probe, other: Probe) =>
  !!table?.devices.some((entry) => sameName(entry, other.identity));

/** Whether it may be a member already. Either side's table may be from before the other joined. */
export const mayBeMember = (others: readonly Probe[], { probe }: Replacement): boolean =>
  !!probe?.table &&
  probe.unfinished !== "replace" &&
  others.some((other) => hasInTable(other, probe) || hasInTable(probe, other));
