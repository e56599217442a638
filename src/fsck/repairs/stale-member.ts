import { objectIdOf } from "../../format/ids.js";
import { ascending } from "../../util/numbers.js";
import { Meter } from "../../util/progress.js";
import { diagnoseWith } from "../../volume/evidence/diagnose.js";
import type { StaleMember } from "../../volume/members/assemble.js";
import { forEachObject } from "../../volume/members/each-object.js";
import { enrol } from "../../volume/members/enrol.js";
import { markPartition } from "../../volume/members/marks.js";
import { isLeftover, type StoredObject } from "../../volume/members/objects.js";
import { isWorthKeeping, keepLeftover, prepareLeftover } from "../../volume/resync/leftovers.js";
import { resyncObject } from "../../volume/resync/resync-object.js";
import type { Census } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { trueFscb } from "./counters.js";

/** Resyncs a stale member in place. Until that is done, a mark keeps it from being taken for current. */
export async function resyncMember(census: Census, { device, horizon }: StaleMember): Promise<Finding[]> {
  const { volume, inodes, dangling, assembly, control, frozen } = census;
  const osd = volume.osd(device);
  const doubts: Finding[] = [];
  // Objects that only stale members have, and that are to be kept.
  const leftovers: StoredObject[] = [];
  const meter = new Meter(control, `Bringing ${osd.address} up to date`, "items", inodes.count);
  await markPartition(osd, volume.pid, `refresh ${horizon}`);
  const resync = async (object: StoredObject) => {
    const { ino } = object;
    if (isLeftover(volume, object)) {
      if (dangling.has(ino) || isWorthKeeping(volume, object)) leftovers.push(object);
      else if (object.outdated?.[device]) await osd.remove(volume.pid, objectIdOf(ino));
      return;
    }
    const doubt = frozen.has(ino)
      ? { reason: "its layout is not understood, so its data was left as it is" }
      : await resyncObject(volume, await diagnoseWith(volume, object, inodes.namedTypeOf(ino), []), device);
    if (doubt) doubts.push(finding("file-outdated", doubt, { ino }));
    await meter.advance();
  };
  await forEachObject(volume, resync, { leftovers: true });
  for (const object of leftovers) if (!dangling.has(object.ino)) await prepareLeftover(volume, object);
  await volume.flush();
  for (const object of leftovers) await keepLeftover(volume, object);
  await enrol(assembly, volume, [device], trueFscb(census));
  await markPartition(osd, volume.pid, volume.interruptedMount && "mount");
  return doubts.sort((a, b) => ascending(a.ino ?? 0n, b.ino ?? 0n));
}
