import { decodedOrUndefined } from "../../format/errors.js";
import { decodeInode, MIN_TIME } from "../../format/inode.js";
import type { ObjectInfo } from "../../osd/osd.js";
import { lineageOf } from "./generations.js";
import type { OwnersWord } from "./owners-word.js";
import { type Probe, sampleObjects } from "./probe.js";
import { type Candidate, countMisplaced, sameName } from "./table-versions.js";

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
    // A backup from before the replacement names the retired member too.
    const isOtherOlder = rival.holders.some((other) =>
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

interface Choice {
  chosen: Candidate;
  /** Where there was a choice. */
  reason: string | undefined;
  isGuess: boolean;
}

/** Whether all who hold this table have missed a generation of all who hold the other. */
const isOlderThan = (old: Candidate, rival: Candidate) =>
  old.holders.every((own) => rival.holders.every((holder) => lineageOf(own, holder) === "behind"));

/** Which of the tables on these devices describes the volume. */
export async function chooseTable(
  all: Candidate[],
  probes: readonly Probe[],
  owner: OwnersWord,
): Promise<Choice> {
  const isDisowned = ({ holders }: Candidate) =>
    holders.every(({ osd }) => owner.stale.includes(osd.address));
  const facts: [string, (candidate: Candidate) => number][] = [
    ["the other was named with --stale", (candidate) => -isDisowned(candidate)],
    ["it names the devices that are here", (old) => -all.some((rival) => isSuperseded(old, rival))],
    ["it names the devices that are here", present],
    ["its devices have the later generation", (old) => -all.some((rival) => isOlderThan(old, rival))],
  ];
  let rest = all;
  let reason: string | undefined;
  const narrow = (tests: typeof facts) => {
    for (const [why, score] of tests) {
      if (rest.length === 1) return;
      rest = leaders(rest, score);
      reason = why;
    }
  };
  narrow(facts);
  const isGuess = rest.length > 1;
  if (isGuess) narrow(await hintsOn(rest, probes));
  return { chosen: rest[0] as Candidate, reason, isGuess };
}

async function hintsOn(
  candidates: Candidate[],
  probes: readonly Probe[],
): Promise<[string, (candidate: Candidate) => number][]> {
  const samples = new Map(
    await Promise.all(probes.map(async (probe) => [probe, await sampleObjects(probe)] as const)),
  );
  const isSplit = candidates.every(({ holders, members }) =>
    members.every((one) => !one || holders.includes(one)),
  );
  return [
    ["the objects lie where it puts them", (candidate) => -countMisplaced(candidate, samples)],
    ["its devices have the latest changes", ({ holders }) => (isSplit ? latestChange(holders, samples) : 0)],
    ["most devices have it", ({ holders }) => holders.length],
    ["it is valid", ({ holders }) => holders.filter(({ table }) => table).length],
    [
      "nothing tells them apart, and it is on the first device",
      ({ holders, members }) => -members.findIndex((probe) => probe && holders.includes(probe)),
    ],
  ];
}
