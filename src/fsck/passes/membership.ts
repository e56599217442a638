import { EMPTY } from "../../util/bytes.js";
import { printable } from "../../util/text.js";
import { adviceOnMissing, describeStale, obstacleToResync } from "../../volume/members/advice.js";
import { isOfOtherGeneration } from "../../volume/members/generations.js";
import { markedHorizon, markPartition } from "../../volume/members/marks.js";
import { survivesLossOf } from "../../volume/members/redundancy.js";
import type { Volume } from "../../volume/members/volume.js";
import { describeOutsider } from "../../volume/open.js";
import type { Census } from "../census.js";
import { type Finding, finding } from "../finding.js";
import { resyncMember } from "../repairs/stale-member.js";

const OUTSIDER_CODES = {
  stranger: "device-stranger",
  twin: "device-duplicate",
  stale: "device-stale",
} as const;

/** With so many members absent, whatever else a check found would be a symptom. */
export const isBeyondRedundancy = (volume: Volume): boolean =>
  !survivesLossOf(
    volume,
    volume.missing.filter((device) => !volume.outdated.has(device)),
  );

/**
 * After --accept-members: reports generations or marks that would make a member look stale again on the next
 * run.
 */
function* checkAccepted({ assembly, volume }: Census): Generator<Finding> {
  const probes = assembly.members.filter((probe) => probe !== undefined);
  const marked = probes.filter(({ unfinished }) => markedHorizon(unfinished) !== undefined);
  const differ = probes.some((probe) => probes.some((other) => isOfOtherGeneration(probe, other)));
  // Every repair begins with a new generation for all, so only the marks are left to clear.
  const fix = async () => {
    for (const { osd } of marked) await markPartition(osd, volume.pid);
  };
  if (differ || marked.length > 0) yield finding("generations-differ", undefined, { fix });
}

/** Which devices are members, and which of those are current. */
export function* checkMembership(census: Census): Generator<Finding> {
  const { volume, members, outsiders, stale } = census.assembly;
  const missing = volume.missing.filter((device) => !volume.outdated.has(device));
  for (const index of missing) {
    const name = printable(volume.table?.devices[index]?.osdname ?? EMPTY);
    const noRepair = adviceOnMissing(census.assembly);
    yield finding("device-missing", { name, index, count: members.length }, { noRepair });
  }
  for (const outsider of outsiders) {
    const reason = describeOutsider(outsider);
    const device = outsider.probe.osd.address;
    yield finding(
      OUTSIDER_CODES[outsider.kind],
      { reason },
      { device, basis: census.assembly.isTableGuessed ? "guess" : "fact" },
    );
  }
  if (census.assembly.owner.acceptsMembers) yield* checkAccepted(census);
  const noRepair = stale.length > 0 ? obstacleToResync(census.assembly) : undefined;
  for (const member of stale) {
    const repair = noRepair ? { noRepair } : { fix: () => resyncMember(census, member) };
    const device = volume.nameOf(member.device);
    yield finding(
      "device-stale",
      { reason: describeStale(volume, member) },
      { device, basis: member.basis, ...repair },
    );
  }
}
