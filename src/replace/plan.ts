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
  /** The members that stay. */
  survivors: readonly Probe[];
  /**
   * Members to replace that are still readable. The first replacements take their places, the rest those of
   * missing members.
   */
  oldMembers: readonly Probe[];
  replacements: readonly Replacement[];
  owner: OwnersWord;
}

/** The position in the device table that a replacement takes. */
export interface Place {
  replacement: Replacement;
  device: number;
  /** The replacement has objects in the partition, which will be overwritten. */
  isInUse: boolean;
  /** The replacement is that member already. It is resynced instead of wiped, and keeps what only it has. */
  isInPlace: boolean;
}

function requireReplaceable({ volume, members }: Assembly, { oldMembers, replacements }: Parties): void {
  const { missing } = volume;
  if (missing.length + oldMembers.length === 0)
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
  if (replacements.length !== missing.length + oldMembers.length) {
    const names = missing.map((device) => printable(volume.table?.devices[device]?.osdname ?? Buffer.of()));
    const needs: string[] = [];
    if (names.length > 0)
      needs.push(`${count(names.length, "member is", "members are")} missing (${listed(names)})`);
    if (oldMembers.length > 0)
      needs.push(`${count(oldMembers.length, "member is", "members are")} named with --old`);
    throw new UsageError(`${needs.join(", ")}, and each needs one --with`);
  }
  const names = [...members.flatMap((probe) => probe?.identity ?? []), ...replacements];
  const duplicate = replacements.find((replacement) =>
    names.some((other) => other !== replacement && sameName(other, replacement)),
  );
  if (duplicate)
    throw new ExofsError(
      `${duplicate.osd.address} has the osdname of another device, ${printable(duplicate.osdname)}`,
    );
}

/** A retired member must not be copied over its successor. */
async function refuseRetiredSource(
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
  const isReplaced = (device: number) => replaced.includes(device);
  // A split brain is over once the whole other side is replaced.
  const winsSplitBrain = ({ rivals }: StaleMember) => rivals.length > 0 && rivals.every(isReplaced);
  const source = judged.stale.find((member) => !isReplaced(member.device) && !winsSplitBrain(member));
  if (source)
    throw new ExofsError(describeStale(judged.volume, source), {
      hint: `Nothing was written. ${adviceOnStale(judged)}`,
    });
}

/**
 * A replacement that is a member keeps its place. The others take those of the old members, then of the
 * missing.
 */
function assignPlaces(
  assembly: Assembly,
  { oldMembers, replacements }: Parties,
  inUse: readonly Replacement[],
): Place[] {
  const vacant = [...oldMembers.map((probe) => assembly.members.indexOf(probe)), ...assembly.volume.missing];
  return replacements.map((replacement) => {
    const ownIndex = replacement.probe ? assembly.members.indexOf(replacement.probe) : -1;
    const isInPlace = ownIndex >= 0;
    const device = isInPlace ? ownIndex : (vacant.shift() as number);
    return { replacement, device, isInUse: inUse.includes(replacement), isInPlace };
  });
}

function refuseOverwriting(
  { volume }: Assembly,
  places: readonly Place[],
  stale: readonly StaleMember[],
): void {
  const occupied = places.find((place) => place.isInUse);
  if (!occupied) return;
  const staleMember = stale.find(({ device }) => device === occupied.device);
  const message = staleMember
    ? describeStale(volume, staleMember)
    : `${occupied.replacement.osd.address} has objects in partition ${hex(volume.pid)} already`;
  const alternative = occupied.isInPlace ? "exofs-fsck -y, with all members, repairs it in place. " : "";
  throw new ExofsError(message, {
    hint: `${alternative}--force overwrites it; the device's other partitions are kept.`,
  });
}

/** Of the members being replaced, those that are no source: the stale ones, and those overwritten in place. */
function membersToSetAside(places: readonly Place[], stale: readonly StaleMember[]): StaleMember[] {
  const isOverwritten = (device: number) =>
    places.some((place) => place.isInPlace && place.device === device);
  const members: StaleMember[] = [];
  for (const { device } of places) {
    const found = stale.find((member) => member.device === device);
    if (!found && !isOverwritten(device)) continue;
    const member = found ?? {
      device,
      horizon: MAX_TIME,
      evidence: "it is being replaced",
      sharesGeneration: true,
    };
    members.push({ ...member, basis: "fact", rivals: [] });
  }
  return members;
}

/**
 * Decides which replacement takes which place, and which members they are filled from. It refuses every mistake
 * that shows without reading files.
 */
export async function planReplacement(
  parties: Parties,
  { force = false, ...control }: JobControl & { force?: boolean },
): Promise<{ source: Assembly; places: Place[] }> {
  const { survivors, oldMembers, replacements, owner } = parties;
  const sources = [...survivors, ...oldMembers];
  const sourcesOnly = await assemble(sources, owner);
  refuseOutsiders(sourcesOnly);
  requireReplaceable(sourcesOnly, parties);
  const inUse: Replacement[] = [];
  for (const replacement of replacements) if (await isInUse(replacement)) inUse.push(replacement);
  for (const replacement of inUse) await refuseRetiredSource(sources, replacement, owner);

  // Replacements count as members only if all that may be members fit in with the sources.
  const possibleMembers = inUse
    .filter((replacement) => mayBeMember(sources, replacement))
    .map(({ probe }) => probe as Probe);
  const together =
    possibleMembers.length > 0 ? await assemble([...sources, ...possibleMembers], owner) : sourcesOnly;
  const assembly = together.outsiders.length === 0 ? together : sourcesOnly;
  const places = assignPlaces(assembly, parties, inUse);

  const replacesPresentMember = oldMembers.length > 0 || places.some(({ isInPlace }) => isInPlace);
  const stale = replacesPresentMember ? await findStaleMembers(assembly, control) : [];
  const replaced = places.map(({ device }) => device);
  refuseStaleSources(setAside(assembly, stale), replaced);
  if (!force) refuseOverwriting(assembly, places, stale);
  return { source: setAside(assembly, membersToSetAside(places, stale)), places };
}
