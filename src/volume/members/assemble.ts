import { deviceCountClues } from "../../format/device-table.js";
import { fscbV0, type Version, versionByMagic } from "../../format/fscb.js";
import { ExofsError } from "../../util/errors.js";
import { listed } from "../../util/text.js";
import { chooseTable } from "./choose-table.js";
import { InterruptedMount } from "./interrupted-mount.js";
import type { OwnersWord } from "./owners-word.js";
import type { Probe } from "./probe.js";
import { type Candidate, findCandidates, sameName } from "./table-versions.js";
import { type OutdatedMember, Volume, type VolumeParts } from "./volume.js";

/** A device that was named and is no member. */
export interface Outsider {
  probe: Probe;
  /** "twin": it has a member's name. "stale": it was a member, or has a member's name and another volume. */
  kind: "stranger" | "twin" | "stale";
  /** For a twin, the member. */
  of?: Probe;
}

/** A member that has missed changes. */
export interface StaleMember {
  device: number;
  /** See `OutdatedMember`. */
  horizon: number;
  evidence: string;
  basis: "fact" | "guess";
  /** It has the same generation and event count as the current members, so only other evidence shows it. */
  sharesGeneration: boolean;
  /** The members that it has diverged from: nothing tells which side is current. */
  rivals: number[];
}

export interface Assembly {
  owner: OwnersWord;
  volume: Volume;
  /** In table order; undefined for a member that is missing or stale. */
  members: (Probe | undefined)[];
  /** Empty until the objects have been compared: see `evidence/stale-members.ts`. */
  stale: StaleMember[];
  outsiders: Outsider[];
  /** The members whose table was believed, and why, where there was a choice. */
  tableHolders: Probe[];
  tableChoice: string | undefined;
  isTableGuessed: boolean;
}

/** The devices hold exofs, but none says how it is laid out. */
export class NoTableError extends ExofsError {}

/** Whether the device is a healthy member of some other volume, which a repair would destroy. */
function holdsAnotherVolume({ fscb, table, tableBytes }: Probe, chosen: Candidate): boolean {
  if (!fscb || chosen.members.length === 1 || chosen.holders.some(({ unfinished }) => unfinished))
    return false;
  if (!table) return !tableBytes && fscb.version === 0;
  if (fscb.version === 1 && fscb.deviceTableCount !== BigInt(table.devices.length)) return false;
  const differing = table.devices.filter(
    (entry, index) => !sameName(entry, chosen.table.devices[index] ?? entry),
  );
  return table.devices.length !== chosen.members.length || differing.length > chosen.members.length / 2;
}

/** A member's name does not make a wiped device a member, nor one that a replacement has half filled. */
const isUnfilled = ({ hasPartition, unfinished, fscbBytes }: Probe) =>
  !hasPartition || (unfinished === "replace" && !fscbBytes?.length);

function versionOfLoneDevice({ fscbBytes, tableBytes, statsBytes }: Probe): Version {
  const byMagic = fscbBytes && versionByMagic(fscbBytes);
  if (byMagic !== undefined) return byMagic;
  // Without a magic number: only version 1 has a table, a long FSCB, or a stats attribute.
  const length = fscbBytes?.length ?? 0;
  if (tableBytes || length > fscbV0.size) return 1;
  return statsBytes && length < fscbV0.size ? 1 : 0;
}

/** Version 1 may do without a table. One that an interrupted upgrade has begun does not count yet. */
function usesTable({ fscb, tableBytes, unfinished }: Probe, version: Version): boolean {
  return version === 1 && (fscb?.deviceTableCount !== 0n || (tableBytes !== undefined && !unfinished));
}

function classify(probe: Probe, chosen: Candidate): Outsider {
  const of = chosen.members.find(
    (member) => member && probe.identity.osdname.length > 0 && sameName(member.identity, probe.identity),
  );
  if (of) return { probe, kind: "twin", of };
  const sharesMembers = probe.table?.devices.some((entry) =>
    chosen.table.devices.some((own) => sameName(own, entry)),
  );
  const namesItself = probe.table?.devices.some((entry) => sameName(entry, probe.identity));
  const hasMemberName = chosen.table.devices.some((entry) => sameName(entry, probe.identity));
  return { probe, kind: (sharesMembers && namesItself) || hasMemberName ? "stale" : "stranger" };
}

/** How many devices the volume seems to have, by damaged tables or else by the FSCBs. */
function likelyDeviceCount(probes: readonly Probe[]): number | undefined {
  const counts = probes.flatMap(({ fscb, tableBytes }) => {
    if (tableBytes) return deviceCountClues(tableBytes);
    return fscb ? [Number(fscb.deviceTableCount)] : [];
  });
  return counts[0];
}

/** Finds the volume that these devices make. Where their tables disagree, it goes by the evidence. */
export async function assemble(
  named: readonly Probe[],
  owner: OwnersWord,
  access: Pick<VolumeParts, "rescue" | "verifiesReads" | "onSpareUsed" | "onMemberFailed"> = {},
): Promise<Assembly> {
  // The order in which the devices were named must decide nothing.
  const probes = named.toSorted(
    (a, b) => a.identity.osdname.compare(b.identity.osdname) || (a.osd.address < b.osd.address ? -1 : 1),
  );
  const candidates = await findCandidates(probes);
  if (candidates.length === 0) {
    throw new NoTableError(`no usable device table on ${listed(probes.map(({ osd }) => osd.address))}`, {
      hint: `The volume seems to have ${likelyDeviceCount(probes) ?? "several"} devices. Name the others too: each has a copy of the table.`,
    });
  }
  const { chosen, reason, isGuess } = await chooseTable(candidates, probes, owner);
  const isForeign = (probe: Probe) =>
    isUnfilled(probe) || (!chosen.holders.includes(probe) && holdsAnotherVolume(probe, chosen));
  const members = chosen.members.map((probe) => (probe && !isForeign(probe) ? probe : undefined));
  const first = chosen.holders[0] as Probe;
  const version = members.length > 1 ? 1 : versionOfLoneDevice(first);
  const table = members.length > 1 || usesTable(first, version) ? chosen.table : undefined;
  return {
    owner,
    volume: new Volume({
      pid: first.pid,
      version,
      table,
      members: members.map((probe) => probe?.osd),
      wasMounted: members.some((probe) => probe?.statsBytes || probe?.fscb?.newFs === false),
      interruptedMount: InterruptedMount.on(members),
      ...access,
    }),
    members,
    stale: [],
    outsiders: probes
      .filter((probe) => !members.includes(probe))
      .map((probe) => classify(probe, { ...chosen, members })),
    tableHolders: chosen.holders,
    tableChoice: reason,
    isTableGuessed: isGuess,
  };
}

/** The assembly in which the stale members are a last resort, and those that have diverged are known as such. */
export function setAside(assembly: Assembly, stale: StaleMember[]): Assembly {
  if (stale.length === 0) return assembly;
  const { volume } = assembly;
  const outdated = new Map<number, OutdatedMember>();
  for (const { device, horizon, basis } of stale.filter(({ rivals }) => rivals.length === 0)) {
    const osd = volume.osd(device);
    const isNamed = assembly.owner.stale.includes(osd.address);
    outdated.set(device, { osd, horizon, isGuess: basis === "guess", isNamed });
  }
  const members = assembly.members.map((probe, device) => (outdated.has(device) ? undefined : probe));
  const current = new Volume({
    ...volume,
    members: members.map((probe) => probe?.osd),
    outdated,
    diverged: stale.map(({ device }) => device).filter((device) => !outdated.has(device)),
    interruptedMount: InterruptedMount.on(members),
  });
  return { ...assembly, volume: current, members, stale };
}
