import { deviceCountClues } from "../../format/device-table.js";
import { decodedOrUndefined } from "../../format/errors.js";
import { fscbV0, type Version, versionByMagic } from "../../format/fscb.js";
import { decodeInode, MIN_TIME } from "../../format/inode.js";
import type { ObjectInfo } from "../../osd/osd.js";
import { ExofsError } from "../../util/errors.js";
import { listed } from "../../util/text.js";
import { type Probe, sampleObjects } from "./probe.js";
import { type Candidate, countMisplaced, findCandidates, sameName } from "./table-versions.js";
import { Volume, type VolumeParts } from "./volume.js";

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
  /** The members that it has parted ways with: each side has changes that the other lacks. */
  rivals: number[];
}

export interface Assembly {
  volume: Volume;
  /** In table order; undefined for a member that is missing or out of date. */
  members: (Probe | undefined)[];
  /** Empty until the objects have been compared: see `evidence/stale-members.ts`. */
  stale: StaleMember[];
  outsiders: Outsider[];
  /** The members whose table was believed, and why, where there was a choice. */
  tableHolders: Probe[];
  tableChoice: string | undefined;
}

/** The devices hold exofs, but none says how it is laid out. */
export class NoTableError extends ExofsError {}

const present = ({ members }: Candidate) => members.filter(Boolean).length;

/** Two names, as against one name and a damaged copy of it. */
function areDistinctNames(a: Buffer, b: Buffer): boolean {
  if (![a, b].every((name) => /^[ -~]+$/.test(name.toString("latin1")))) return false;
  return a.length !== b.length || a.filter((byte, at) => byte !== b[at]).length > 4;
}

/** Whether the other members have put another device in the place of all who hold `old`. */
export function isSuperseded(old: Candidate, rival: Candidate): boolean {
  if (old === rival || old.members.length !== rival.members.length) return false;
  const isRetired = ({ identity }: Probe) =>
    rival.holders.some(({ retired }) => retired.some((osdname) => sameName({ osdname }, identity)));
  if (old.holders.every((holder) => isRetired(holder) && !rival.members.includes(holder))) return true;
  const wasReplaced = (holder: Probe) => {
    const successor = rival.table.devices[old.members.indexOf(holder)];
    return !holder.unfinished && !!successor && areDistinctNames(successor.osdname, holder.identity.osdname);
  };
  return (
    old.holders.every(wasReplaced) &&
    rival.holders.every((holder) => holder.table && old.members.includes(holder))
  );
}

function leaders(candidates: Candidate[], score: (candidate: Candidate) => number): Candidate[] {
  const scores = candidates.map(score);
  return candidates.filter((_, index) => scores[index] === Math.max(...scores));
}

/** The latest ctime among the sampled inodes of these devices. */
function latestChange(holders: readonly Probe[], samples: ReadonlyMap<Probe, ObjectInfo[]>): number {
  const objects = holders.flatMap((probe) => samples.get(probe) ?? []);
  const times = objects.map(
    ({ attributes }) => decodedOrUndefined(attributes[0], decodeInode)?.ctime ?? MIN_TIME,
  );
  return times.reduce((a, b) => Math.max(a, b), MIN_TIME);
}

async function choose(all: Candidate[], probes: readonly Probe[]): Promise<[Candidate, string | undefined]> {
  const current = all.filter((candidate) => !all.some((rival) => isSuperseded(candidate, rival)));
  let rest = leaders(current.length > 0 ? current : all, present);
  let reason = all.length > 1 ? "it names the devices that are here" : undefined;
  if (rest.length > 1) {
    const samples = new Map(
      await Promise.all(probes.map(async (probe) => [probe, await sampleObjects(probe)] as const)),
    );
    const isSplit = rest.every(({ holders, members }) =>
      members.every((one) => !one || holders.includes(one)),
    );
    const tests: [string, (candidate: Candidate) => number][] = [
      ["the objects lie where it puts them", (candidate) => -countMisplaced(candidate, samples)],
      [
        "its devices have the latest changes",
        ({ holders }) => (isSplit ? latestChange(holders, samples) : 0),
      ],
      ["most devices have it", ({ holders }) => holders.length],
      ["it is sound", ({ holders }) => holders.filter(({ table }) => table).length],
      [
        "nothing tells them apart, and it is on the first device",
        ({ holders, members }) => -members.findIndex((probe) => probe && holders.includes(probe)),
      ],
    ];
    for (const [why, score] of tests) if (rest.length > 1) [rest, reason] = [leaders(rest, score), why];
  }
  return [rest[0] as Candidate, reason];
}

/** Whether the device is a sound part of some other volume, which a repair would destroy. */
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
  const length = fscbBytes?.length ?? 0;
  return byMagic ?? (tableBytes || length > fscbV0.size || (statsBytes && length < fscbV0.size) ? 1 : 0);
}

/** Version 1 may do without a table. One that a cut upgrade has begun does not count yet. */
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

/** Finds the volume that these devices make. Where their tables disagree, it goes by the evidence. */
export async function assemble(
  named: readonly Probe[],
  access: Pick<VolumeParts, "rescue" | "onSpareUsed"> = {},
): Promise<Assembly> {
  // The order in which the devices were named must decide nothing.
  const probes = named.toSorted(
    (a, b) => a.identity.osdname.compare(b.identity.osdname) || (a.osd.address < b.osd.address ? -1 : 1),
  );
  const candidates = await findCandidates(probes);
  if (candidates.length === 0) {
    const counts = probes.flatMap(({ fscb, tableBytes }) =>
      tableBytes ? deviceCountClues(tableBytes) : fscb ? Number(fscb.deviceTableCount) : [],
    );
    throw new NoTableError(`no usable device table on ${listed(probes.map(({ osd }) => osd.address))}`, {
      hint: `The volume seems to have ${counts[0] ?? "several"} devices. Name the others too: each has a copy of the table.`,
    });
  }
  const [chosen, tableChoice] = await choose(candidates, probes);
  const isForeign = (probe: Probe) =>
    isUnfilled(probe) || (!chosen.holders.includes(probe) && holdsAnotherVolume(probe, chosen));
  const members = chosen.members.map((probe) => (probe && !isForeign(probe) ? probe : undefined));
  const first = chosen.holders[0] as Probe;
  const version = members.length > 1 ? 1 : versionOfLoneDevice(first);
  const table = members.length > 1 || usesTable(first, version) ? chosen.table : undefined;
  return {
    volume: new Volume({
      pid: first.pid,
      version,
      table,
      members: members.map((probe) => probe?.osd),
      wasMounted: members.some((probe) => probe?.statsBytes || probe?.fscb?.newFs === false),
      ...access,
    }),
    members,
    stale: [],
    outsiders: probes
      .filter((probe) => !members.includes(probe))
      .map((probe) => classify(probe, { ...chosen, members })),
    tableHolders: chosen.holders,
    tableChoice,
  };
}
