import { decodedOrUndefined } from "../../format/errors.js";
import { decodeInode, MIN_TIME } from "../../format/inode.js";
import type { ObjectInfo } from "../../osd/osd.js";
import { lineageOf } from "./generations.js";
import type { OwnersWord } from "./owners-word.js";
import { type Probe, sampleObjects } from "./probe.js";
import { type Candidate, countMisplaced, sameName } from "./table-versions.js";

const presentMembers = ({ members }: Candidate) => members.filter(Boolean).length;

/** Whether these are two different names, rather than one name and a damaged copy of it. */
function areDistinctNames(a: Buffer, b: Buffer): boolean {
  const isPrintable = (name: Buffer) => /^[ -~]+$/.test(name.toString("latin1"));
  if (!isPrintable(a) || !isPrintable(b)) return false;
  return a.length !== b.length || a.filter((byte, at) => byte !== b[at]).length > 4;
}

/** Whether every device that holds the table `old` has been replaced, going by the table `newer`. */
export function isSuperseded(old: Candidate, newer: Candidate): boolean {
  if (old === newer || old.members.length !== newer.members.length) return false;
  const isRetired = ({ identity }: Probe) =>
    newer.holders.some(({ retired }) => retired.some((osdname) => sameName({ osdname }, identity)));
  if (old.holders.every((holder) => isRetired(holder) && !newer.members.includes(holder))) return true;

  // Without a record of the retirement, another name in the holder's place shows it.
  const wasReplaced = (holder: Probe) => {
    const successor = newer.table.devices[old.members.indexOf(holder)];
    // A backup from before a replacement has another name there too: that of the retired member.
    const isOtherOlder = newer.holders.some((other) =>
      ["behind", "far behind", "diverged"].includes(lineageOf(other, holder)),
    );
    return (
      !holder.unfinished &&
      !isOtherOlder &&
      !!successor &&
      areDistinctNames(successor.osdname, holder.identity.osdname)
    );
  };
  return (
    old.holders.every(wasReplaced) &&
    newer.holders.every((holder) => holder.table && old.members.includes(holder))
  );
}

/** One way to tell tables apart. The candidates with the highest score stay. */
interface Criterion {
  reason: string;
  score(candidate: Candidate): number;
}

/** The score of a criterion that only rules candidates out. */
const penaltyIf = (isRuledOut: boolean) => (isRuledOut ? -1 : 0);

function leaders(candidates: Candidate[], score: Criterion["score"]): Candidate[] {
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

interface Choice {
  chosen: Candidate;
  /** Where there was a choice. */
  reason: string | undefined;
  isGuess: boolean;
}

/** Whether all who hold this table have missed a generation of all who hold the other. */
const isOlderThan = (old: Candidate, newer: Candidate) =>
  old.holders.every((own) => newer.holders.every((holder) => lineageOf(own, holder) === "behind"));

/** Which of the tables on these devices describes the volume. */
export async function chooseTable(
  all: Candidate[],
  probes: readonly Probe[],
  owner: OwnersWord,
): Promise<Choice> {
  const isNamedStale = ({ holders }: Candidate) =>
    holders.every(({ osd }) => owner.stale.includes(osd.address));
  const facts: Criterion[] = [
    { reason: "the other was named with --stale", score: (candidate) => penaltyIf(isNamedStale(candidate)) },
    {
      reason: "it names the devices that are here",
      score: (candidate) => penaltyIf(all.some((other) => isSuperseded(candidate, other))),
    },
    { reason: "it names the devices that are here", score: presentMembers },
    {
      reason: "its devices have the later generation",
      score: (candidate) => penaltyIf(all.some((other) => isOlderThan(candidate, other))),
    },
  ];
  let rest = all;
  let reason: string | undefined;
  const narrow = (criteria: Criterion[]) => {
    for (const criterion of criteria) {
      if (rest.length === 1) return;
      rest = leaders(rest, criterion.score);
      reason = criterion.reason;
    }
  };
  narrow(facts);
  const isGuess = rest.length > 1;
  if (isGuess) narrow(await hintsOn(rest, probes));
  return { chosen: rest[0] as Candidate, reason, isGuess };
}

async function hintsOn(candidates: Candidate[], probes: readonly Probe[]): Promise<Criterion[]> {
  const samples = new Map(
    await Promise.all(probes.map(async (probe) => [probe, await sampleObjects(probe)] as const)),
  );
  // No table names a device that holds another one, so each side has gone on by itself.
  const isSplit = candidates.every(({ holders, members }) =>
    members.every((member) => !member || holders.includes(member)),
  );
  return [
    {
      reason: "the objects lie where it puts them",
      score: (candidate) => -countMisplaced(candidate, samples),
    },
    {
      reason: "its devices have the latest changes",
      score: ({ holders }) => (isSplit ? latestChange(holders, samples) : 0),
    },
    { reason: "most devices have it", score: ({ holders }) => holders.length },
    { reason: "it is valid", score: ({ holders }) => holders.filter(({ table }) => table).length },
    {
      reason: "nothing tells them apart, and it is on the first device",
      score: ({ holders, members }) => -members.findIndex((probe) => probe && holders.includes(probe)),
    },
  ];
}
