import { type JobControl, Meter } from "../../util/progress.js";
import { type Assembly, type StaleMember, setAside } from "../members/assemble.js";
import { isOfOtherGeneration } from "../members/generations.js";
import { markedHorizon } from "../members/marks.js";
import { OBJECT_ATTRIBUTES, type ObjectScanOptions, scanObjects } from "../members/objects.js";
import type { Probe } from "../members/probe.js";
import type { Volume } from "../members/volume.js";
import { MemberComparison } from "./compare-members.js";
import { decide } from "./decision.js";
import { MEMBER_RULES } from "./member-rules.js";
import { MemberSigns } from "./member-signs.js";
import { findNames, type Naming } from "./names.js";

function judgeBy(assembly: Assembly, signs: MemberSigns, namings: Map<bigint, Naming>): StaleMember[] {
  const { members } = assembly;
  const comparison = new MemberComparison(assembly, signs, namings);
  const present = [...members.keys()].filter((device) => members[device]);
  const probeOf = (device: number) => members[device] as Probe;
  const judge = (device: number, other: number) =>
    decide(MEMBER_RULES, comparison.facts(device, other), comparison.hints(device, other));
  const isCurrentBeside = (device: number, other: number) => judge(device, other).verdict === "current";
  // A member that is named or marked as stale is so even beside itself. No other is judged against it.
  const references = present.filter((device) => isCurrentBeside(device, device));

  const whyStale = (device: number) => {
    if (!references.includes(device)) return judge(device, device);
    const reasons = references
      .filter((other) => judge(device, other).verdict === "stale" && isCurrentBeside(other, device))
      .map((other) => judge(device, other));
    return reasons.find(({ basis }) => basis === "fact") ?? reasons[0];
  };
  const stale = new Map(present.map((device) => [device, whyStale(device)]));
  const notStale = present.filter((device) => !stale.get(device));

  const notCurrent: StaleMember[] = [];
  for (const device of present) {
    const divergedFrom = stale.get(device) ? [] : notStale.filter((other) => !isCurrentBeside(device, other));
    const [firstDiverged] = divergedFrom;
    const decision = firstDiverged === undefined ? stale.get(device) : judge(device, firstDiverged);
    if (!decision) continue;
    // Two members that are each stale beside the other have diverged.
    const isBehindBothWays = divergedFrom.length > 0 && decision.verdict === "stale";
    notCurrent.push({
      device,
      horizon: markedHorizon(members[device]?.unfinished) ?? (signs.newest[device] as number),
      evidence: isBehindBothWays ? "have each had changes of their own" : decision.reason,
      basis: decision.basis,
      sharesGeneration: notStale.every((other) => !isOfOtherGeneration(probeOf(device), probeOf(other))),
      rivals: divergedFrom,
    });
  }
  return notCurrent;
}

/** The members that are stale or have diverged. `signs` are from a scan of the objects. */
export async function judgeMembers(assembly: Assembly, signs: MemberSigns): Promise<StaleMember[]> {
  const { volume } = assembly;
  const partial = new Set(signs.partial.map(({ ino }) => ino));
  const namings = await findNames(volume, partial);
  // A member that is stale by its records alone has no say in whether a name exists.
  const byRecords = partial.size > 0 ? judgeBy(assembly, new MemberSigns(volume), new Map()) : [];
  if (byRecords.length > 0)
    for (const [ino, naming] of await findNames(setAside(assembly, byRecords).volume, partial))
      namings.set(ino, naming);
  return judgeBy(assembly, signs, namings);
}

async function gatherSigns(volume: Volume, control: JobControl, options: ObjectScanOptions) {
  const signs = new MemberSigns(volume);
  const meter = new Meter(control, "Comparing members", "items");
  if (volume.currentOsds.length <= 1) return signs;
  for await (const batch of scanObjects(volume, options)) {
    for (const object of batch) signs.see(object);
    await meter.advance(batch.length);
  }
  return signs;
}

/** `judgeMembers`, for a job that does not scan the objects anyway. */
export async function findStaleMembers(assembly: Assembly, control: JobControl = {}): Promise<StaleMember[]> {
  const { volume } = assembly;
  // Nearly always the members agree. That shows in the objects' numbers and in mirrored inodes, without lengths.
  const wanted = volume.geometry.copies > 1 ? OBJECT_ATTRIBUTES : [];
  const quick = await gatherSigns(volume, control, { lengths: false, wanted });
  const agree = quick.partial.length === 0 && (await judgeMembers(assembly, quick)).length === 0;
  return agree ? [] : judgeMembers(assembly, await gatherSigns(volume, control, {}));
}
