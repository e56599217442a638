import { MAX_TIME } from "../format/inode.js";
import { ExofsError, UsageError } from "../util/errors.js";
import { hex } from "../util/numbers.js";
import type { JobControl } from "../util/progress.js";
import { count, listed, printable } from "../util/text.js";
import { findStaleMembers } from "../volume/evidence/stale-members.js";
import { adviceOnStale, describeStale, staleOptions, wordsFor } from "../volume/members/advice.js";
import { type Assembly, assemble, type StaleMember, setAside } from "../volume/members/assemble.js";
import { describeLayout } from "../volume/members/describe-layout.js";
import type { OwnersWord } from "../volume/members/owners-word.js";
import type { Probe } from "../volume/members/probe.js";
import { survivesLossOf } from "../volume/members/redundancy.js";
import { sameName } from "../volume/members/table-versions.js";
import { refuseOutsiders } from "../volume/open.js";
import { isInUse, mayBeMember, type Replacement } from "./replacement.js";

/** The devices of one replacement. */
export interface Parties {
  survivors: readonly Probe[];
  /** Members that still read. The first newcomers take their places, and the others those of the missing. */
  olds: readonly Probe[];
  replacements: readonly Replacement[];
  owner: OwnersWord;
}

export interface Place {
  replacement: Replacement;
  device: number;
  isInUse: boolean;
  /** It is this very member, so it keeps what only it has. */
  isInPlace: boolean;
}

function requireReplaceable({ volume, members }: Assembly, { olds, replacements }: Parties): void {
  const { missing } = volume;
  if (missing.length + olds.length === 0)
    throw new ExofsError("no member is missing", {
      hint: "Name the device that is to be replaced after --old, or leave it out.",
    });
  if (!survivesLossOf(volume, missing)) {
    throw new ExofsError(
      `too many devices are gone: ${missing.length} of ${members.length} (${describeLayout(volume.dataMap)})`,
      {
        hint: `Nothing was written. This saves what is left:\nexofs extract --orphans --to rescued ${wordsFor(volume)}`,
      },
    );
  }
  if (replacements.length !== missing.length + olds.length) {
    const names = missing.map((device) => printable(volume.table?.devices[device]?.osdname ?? Buffer.of()));
    const needs = [
      ...(names.length > 0
        ? [`${count(names.length, "member is", "members are")} missing (${listed(names)})`]
        : []),
      ...(olds.length > 0 ? [`${count(olds.length, "member is", "members are")} named with --old`] : []),
    ];
    throw new UsageError(`${needs.join(", ")}, and each needs one --with`);
  }
  const names = [...members.flatMap((probe) => probe?.identity ?? []), ...replacements];
  const twin = replacements.find((replacement) =>
    names.some((other) => other !== replacement && sameName(other, replacement)),
  );
  if (twin)
    throw new ExofsError(`${twin.osd.address} has the osdname of another device, ${printable(twin.osdname)}`);
}

/** A retired member must not be copied over its successor. */
async function refuseBackwards(
  sources: readonly Probe[],
  { probe }: Replacement,
  owner: OwnersWord,
): Promise<void> {
  if (!probe?.table) return;
  const { outsiders, members, isTableGuessed } = await assemble([...sources, probe], owner);
  const retired = outsiders.find(({ kind }) => kind === "stale")?.probe;
  const { address } = probe.osd;
  if (retired && isTableGuessed) {
    const other = retired === probe ? members.find((member) => member) : retired;
    throw new ExofsError(
      `one of ${other?.osd.address} and ${address} has replaced the other, and nothing can tell which`,
      {
        hint: `Nothing was written. If ${address} is the retired one, add ${staleOptions([address])}.`,
      },
    );
  }
  if (retired && retired !== probe && members.includes(probe)) {
    throw new ExofsError(`${retired.osd.address} has been replaced, and ${address} is the current member`, {
      hint: `Nothing was written. The device to overwrite goes after --with. To give up ${address} all the same, add ${staleOptions([address])}.`,
    });
  }
}

/** The members that the new devices are filled from must be the newest there are. */
export function refuseStaleSources(judged: Assembly, replaced: readonly number[]): void {
  const isOutrun = ({ device, rivals }: StaleMember) =>
    !replaced.includes(device) && (rivals.length === 0 || !rivals.every((rival) => replaced.includes(rival)));
  const source = judged.stale.find(isOutrun);
  if (source)
    throw new ExofsError(describeStale(judged.volume, source), {
      hint: `Nothing was written. ${adviceOnStale(judged)}`,
    });
}

/** Who takes which place, and the volume to fill them from. It refuses all that can be told without reading files. */
export async function planReplacement(
  parties: Parties,
  { force = false, ...control }: JobControl & { force?: boolean },
): Promise<{ source: Assembly; places: Place[] }> {
  const { survivors, olds, replacements, owner } = parties;
  const sources = [...survivors, ...olds];
  const without = await assemble(sources, owner);
  refuseOutsiders(without);
  requireReplaceable(without, parties);
  const used: Replacement[] = [];
  for (const replacement of replacements) if (await isInUse(replacement)) used.push(replacement);
  for (const replacement of used) await refuseBackwards(sources, replacement, owner);

  const named = used.flatMap((replacement) => (mayBeMember(sources, replacement) && replacement.probe) || []);
  const together = named.length > 0 ? await assemble([...sources, ...named], owner) : without;
  const assembly = together.outsiders.length === 0 ? together : without;
  const open = [...olds.map((probe) => assembly.members.indexOf(probe)), ...assembly.volume.missing];
  const places = replacements.map((replacement): Place => {
    const own = replacement.probe ? assembly.members.indexOf(replacement.probe) : -1;
    return {
      replacement,
      device: own < 0 ? (open.shift() as number) : own,
      isInUse: used.includes(replacement),
      isInPlace: own >= 0,
    };
  });
  const inPlace = places.filter(({ isInPlace }) => isInPlace).map(({ device }) => device);
  const stale = inPlace.length + olds.length > 0 ? await findStaleMembers(assembly, control) : [];
  const replaced = places.map(({ device }) => device);
  refuseStaleSources(setAside(assembly, stale), replaced);
  const [occupied] = force ? [] : places.filter((place) => place.isInUse);
  if (occupied) {
    const old = stale.find(({ device }) => device === occupied.device);
    const objects = `${occupied.replacement.osd.address} has objects in partition ${hex(assembly.volume.pid)} already`;
    throw new ExofsError(old ? describeStale(assembly.volume, old) : objects, {
      hint: `${occupied.isInPlace ? "exofs-fsck -y, with all members, repairs it in place. " : ""}--force overwrites it; the device's other partitions are kept.`,
    });
  }
  const aside = replaced.flatMap((device): StaleMember | [] => {
    const found = stale.find((member) => member.device === device);
    const current = { device, horizon: MAX_TIME, evidence: "it is being replaced", sharesGeneration: true };
    return found || inPlace.includes(device) ? { ...(found ?? current), basis: "fact", rivals: [] } : [];
  });
  return { source: setAside(assembly, aside), places };
}
