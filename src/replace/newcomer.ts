import { FSCB_OID } from "../format/ids.js";
import { isOsdError } from "../osd/errors.js";
import { recreatePartition } from "../osd/objects.js";
import { OSD_NAME, type Osd } from "../osd/osd.js";
import { ExofsError } from "../util/errors.js";
import { hex } from "../util/numbers.js";
import { markPartition } from "../volume/members/marks.js";
import { newOsdname, validOsdname } from "../volume/members/osdname.js";
import { type Probe, probeDevice } from "../volume/members/probe.js";

/** A device that is to take a member's place. */
export interface Newcomer {
  osd: Osd;
  /** Its own, or a new one. */
  osdname: Buffer;
  needs: "format" | "name" | undefined;
  /** Where it has the partition already. */
  probe: Probe | undefined;
}

export async function inspectNewcomer(osd: Osd, pid: bigint, force: boolean): Promise<Newcomer> {
  try {
    const [{ osdname }, partitions] = [await osd.identify(), await osd.listPartitions()];
    const probe = partitions.includes(pid) ? await probeDevice(osd, pid) : undefined;
    if (osdname.length > 0) return { osd, osdname: validOsdname(osdname), needs: undefined, probe };
    return { osd, osdname: newOsdname(), needs: partitions.length > 0 ? "name" : "format", probe };
  } catch (error) {
    if (!isOsdError(error, "medium")) throw error;
    if (force) return { osd, osdname: newOsdname(), needs: "format", probe: undefined };
    throw new ExofsError(error.message, { hint: "--force wipes it and uses it all the same." });
  }
}

/** Only what a cut replacement has left is overwritten unasked. */
export async function refuseIfInUse({ osd, probe }: Newcomer): Promise<void> {
  if (!probe || probe.unfinished === "replace") return;
  for await (const batch of osd.scan(probe.pid, [], { lengths: false })) {
    if (batch.length === 0) continue;
    throw new ExofsError(`${osd.address} has objects in partition ${hex(probe.pid)} already`, {
      hint: "--force removes them. The device's other partitions are kept.",
    });
  }
}

export async function prepareNewcomer({ osd, osdname, needs, probe }: Newcomer, pid: bigint): Promise<void> {
  if (needs === "format") await osd.format({ capacity: 0n, osdname });
  if (needs === "name") await osd.setAttributes(0n, 0n, [{ ...OSD_NAME, value: osdname }]);
  if (probe) {
    // Marked and without an FSCB, it is taken for no member while it is emptied.
    await markPartition(osd, pid, "replace");
    if (probe.fscbBytes) await osd.remove(pid, FSCB_OID);
    await osd.flush();
  }
  await recreatePartition(osd, pid);
  await markPartition(osd, pid, "replace");
}
