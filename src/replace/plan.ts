import { MAX_TIME } from "../format/inode.js";
import { ExofsError, UsageError } from "../util/errors.js";
import { hex } from "../util/numbers.js";
import type { JobControl } from "../util/progress.js";
import { count, listed, printable } from "../util/text.js";
import {
  adviceOnRivals,
  describeStale,
  findStaleMembers,
  setAside,
} from "../volume/evidence/stale-members.js";
import { type Assembly, assemble, type StaleMember } from "../volume/members/assemble.js";
import { describeLayout } from "../volume/members/describe-layout.js";
import type { Probe } from "../volume/members/probe.js";
import { survivesLossOf } from "../volume/members/redundancy.js";
import { sameName } from "../volume/members/table-versions.js";
import { refuseOutsiders } from "../volume/open.js";
import { isInUse, type Newcomer } from "./newcomer.js";

/** The devices of one replacement. */
export interface Parties {
  survivors: readonly Probe[];
  /** Members that still read. The first newcomers take their places, and the others those of the missing. */
  olds: readonly Probe[];
  newcomers: readonly Newcomer[];
}

export interface Place {
  newcomer: Newcomer;
  device: number;
  isInUse: boolean;
  /** It is this very member, so it keeps what only it has. */
  isInPlace: boolean;
}

function requireReplaceable({ volume, members }: Assembly, { olds, newcomers }: Parties): void {
  const { missing } = volume;
  if (missing.length + olds.length === 0)
    throw new ExofsError("no member is missing", {
      hint: "Name the device that is to be replaced after --old, or leave it out.",
    });
  if (!survivesLossOf(volume, missing)) {
    throw new ExofsError(
      `too many devices are gone: ${missing.length} of ${members.length} (${describeLayout(volume.dataMap)})`,
      { hint: "Nothing was written. exofs extract saves what is left." },
    );
  }
  if (newcomers.length !== missing.length + olds.length) {
    const names = missing.map((device) => printable(volume.table?.devices[device]?.osdname ?? Buffer.of()));
    const needs = [
      ...(names.length > 0
        ? [`${count(names.length, "member is", "members are")} missing (${listed(names)})`]
        : []),
      ...(olds.length > 0 ? [`${count(olds.length, "member is", "members are")} named with --old`] : []),
    ];
    throw new UsageError(`${needs.join(", ")}, and each needs one --with`);
  }
  const names = [...members.flatMap((probe) => probe?.identity ?? []), ...newcomers];
  const twin = newcomers.find((newcomer) =>
    names.some((other) => other !== newcomer && sameName(other, newcomer)),
  );
  if (twin)
    throw new ExofsError(`${twin.osd.address} has the osdname of another device, ${printable(twin.osdname)}`);
}

/** A retired member must not be copied over its successor. */
async function refuseBackwards(sources: readonly Probe[], { probe }: Newcomer): Promise<void> {
  if (!probe?.table) return;
  const { outsiders, members, tableChoice } = await assemble([...sources, probe]);
  const retired = outsiders.find((outsider) => outsider.kind === "stale" && outsider.probe !== probe);
  if (retired && members.includes(probe) && !tableChoice?.startsWith("nothing")) {
    throw new ExofsError(
      `${retired.probe.osd.address} has been replaced, and ${probe.osd.address} is the current member`,
      {
        hint: "Nothing was written. The device to overwrite goes after --with.",
      },
    );
  }
}

/** The members that the new devices are filled from must be the newest there are. */
export function refuseStaleSources(
  { volume }: Assembly,
  stale: readonly StaleMember[],
  replaced: readonly number[],
): void {
  const isOutrun = ({ device, rivals }: StaleMember) =>
    !replaced.includes(device) && (rivals.length === 0 || !rivals.every((rival) => replaced.includes(rival)));
  const source = stale.find(isOutrun);
  if (!source) return;
  const advice =
    adviceOnRivals(volume, stale) ??
    "exofs-fsck -y brings it up to date, once no member is missing; else it too needs a --with";
  throw new ExofsError(describeStale(volume, source), { hint: `Nothing was written: ${advice}.` });
}

/** Who takes which place, and the volume to fill them from. It refuses all that can be told without reading files. */
export async function planReplacement(
  parties: Parties,
  { force = false, ...control }: JobControl & { force?: boolean },
): Promise<{ source: Assembly; places: Place[] }> {
  const { survivors, olds, newcomers } = parties;
  const sources = [...survivors, ...olds];
  const without = await assemble(sources);
  refuseOutsiders(without);
  requireReplaceable(without, parties);
  const used: Newcomer[] = [];
  for (const newcomer of newcomers) if (await isInUse(newcomer)) used.push(newcomer);
  for (const newcomer of used) await refuseBackwards(sources, newcomer);

  const named = used.flatMap(({ probe }) =>
    without.volume.table?.devices.some((entry) => probe && sameName(entry, probe.identity))
      ? (probe ?? [])
      : [],
  );
  const together = named.length > 0 ? await assemble([...sources, ...named]) : without;
  const assembly = together.outsiders.length === 0 ? together : without;
  const open = [...olds.map((probe) => assembly.members.indexOf(probe)), ...assembly.volume.missing];
  const places = newcomers.map((newcomer): Place => {
    const own = newcomer.probe ? assembly.members.indexOf(newcomer.probe) : -1;
    return {
      newcomer,
      device: own < 0 ? (open.shift() as number) : own,
      isInUse: used.includes(newcomer),
      isInPlace: own >= 0,
    };
  });
  const inPlace = places.filter(({ isInPlace }) => isInPlace).map(({ device }) => device);
  const stale = inPlace.length + olds.length > 0 ? await findStaleMembers(assembly, control) : [];
  const replaced = places.map(({ device }) => device);
  refuseStaleSources(assembly, stale, replaced);
  const [occupied] = force ? [] : places.filter((place) => place.isInUse);
  if (occupied) {
    const old = stale.find(({ device }) => device === occupied.device);
    const objects = `${occupied.newcomer.osd.address} has objects in partition ${hex(assembly.volume.pid)} already`;
    throw new ExofsError(old ? describeStale(assembly.volume, old) : objects, {
      hint: `${occupied.isInPlace ? "exofs-fsck -y, with all members, mends it in place. " : ""}--force overwrites it; the device's other partitions are kept.`,
    });
  }
  const aside = replaced.flatMap((device): StaleMember | [] => {
    const found = stale.find((member) => member.device === device);
    const current = { device, horizon: MAX_TIME, evidence: "it is being replaced" };
    return found || inPlace.includes(device) ? { ...(found ?? current), rivals: [] } : [];
  });
  return { source: setAside(assembly, aside), places };
}
