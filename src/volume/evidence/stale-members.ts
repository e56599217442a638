import { FileType, typeOfMode } from "../../format/file-type.js";
import { MIN_TIME } from "../../format/inode.js";
import { collect } from "../../util/concurrency.js";
import { type JobControl, Meter } from "../../util/progress.js";
import { listed, shellWord } from "../../util/text.js";
import type { Assembly, StaleMember } from "../members/assemble.js";
import { volumeWords } from "../members/command-words.js";
import { countersOn } from "../members/counters.js";
import { OBJECT_ATTRIBUTES, type ObjectScanOptions, scanObjects } from "../members/objects.js";
import { survivesLossOf } from "../members/redundancy.js";
import { Volume } from "../members/volume.js";
import { diagnose } from "./diagnose.js";
import { inodeCopies } from "./inode-copies.js";
import { CONVINCING, IN_FLIGHT_CHANGES, type Lag, LagScores } from "./lag-scores.js";
import { LagSigns } from "./lag-signs.js";
import { findMismatches, type Mismatch } from "./mismatches.js";
import { bestReading, dissenters, isDecided } from "./voting.js";

/** The outvoted copies, or all where no vote decides. */
function copiesInDoubt(mismatch: Mismatch): { device: number }[] {
  const verdict = bestReading(mismatch);
  if (isDecided(verdict)) return dissenters(mismatch, verdict);
  return mismatch.units.flatMap(({ copies, visible }) => (visible ? copies : []));
}

/** The devices that may be the reason why a directory's copies or parity disagree. */
async function inMismatchedDirectories(volume: Volume): Promise<Set<number>> {
  const devices = new Set<number>();
  for await (const batch of scanObjects(volume)) {
    for (const object of batch) {
      if (typeOfMode(inodeCopies(volume, object)[0]?.inode.mode ?? 0) !== FileType.directory) continue;
      for (const mismatch of await collect(findMismatches((await diagnose(volume, object)).data)))
        for (const { device } of copiesInDoubt(mismatch)) devices.add(device);
    }
  }
  return devices;
}

/** Linux writes the stats attribute with every new file, and the FSCB only when it syncs. */
const showsCrash = (assembly: Assembly): boolean =>
  assembly.members.some(
    (probe, device) =>
      probe?.fscb?.newFs === false && (countersOn(assembly, device)?.nextId ?? 0n) > probe.fscb.nextId,
  );

const markedHorizon = (mark: string | undefined) => /^refresh (-?\d+)$/.exec(mark ?? "")?.[1];

/** The members that are an earlier state of themselves. Time tells that; length and the number of names do not. */
export async function judgeMembers(assembly: Assembly, signs: LagSigns): Promise<StaleMember[]> {
  const { volume, members } = assembly;
  const scores = new LagScores(assembly, signs);
  const lagsOf = (device: number) => [...scores.lagsOf(device)];
  const devices = members.flatMap((probe, device) => (probe ? device : []));
  const doubtful = devices.filter((device) =>
    lagsOf(device).some(([, lag]) => lag.weight === CONVINCING - 1),
  );
  // A member that is known to be old explains every mismatch.
  const isExplained = devices.some((device) => lagsOf(device).some(([, lag]) => lag.weight >= CONVINCING));
  const mismatched = doubtful.length > 0 && !isExplained ? await inMismatchedDirectories(volume) : undefined;
  for (const device of doubtful.filter((one) => mismatched?.has(one)))
    for (const [, lag] of lagsOf(device)) lag.hasOldDirectory = true;

  const marked = devices.filter((device) => markedHorizon(members[device]?.unfinished));
  // One that is being brought up to date is neither here nor there, and is no measure for the others.
  const convincing = (device: number) =>
    lagsOf(device).filter(([other, lag]) => lag.weight >= CONVINCING && !marked.includes(other));
  const suspects = devices.filter((device) => convincing(device).length > 0);
  const ownChanges = (device: number, other: number) =>
    scores
      .lagsOf(other)
      .get(device)
      ?.authors.filter((authors) => authors.every((author) => suspects.includes(author))).length ?? 0;
  const isTorn = (device: number, other: number, lag: Lag) => {
    const back = scores.lagsOf(other).get(device);
    if (lag.mounts > 0n || (back?.weight ?? 0) < CONVINCING) return false;
    const changes = Math.max(lag.authors.length, back?.authors.length ?? 0);
    return changes === 0 || (changes <= IN_FLIGHT_CHANGES && showsCrash(assembly));
  };
  const behind = (device: number) => convincing(device).filter(([other, lag]) => !isTorn(device, other, lag));
  const conflicts = (device: number, other: number) =>
    behind(device).some(([ahead]) => ahead === other) && ownChanges(device, other) > 0;

  return devices.flatMap((device): StaleMember[] => {
    const mark = markedHorizon(members[device]?.unfinished);
    if (mark)
      return [{ device, horizon: Number(mark), evidence: "bringing it up to date was cut", rivals: [] }];
    const rivals = devices.filter(
      (other) => !marked.includes(other) && (conflicts(device, other) || conflicts(other, device)),
    );
    const lags = lagsOf(device).filter(
      ([other]) => rivals.includes(other) || behind(device).some(([ahead]) => ahead === other),
    );
    const [strongest] = lags.map(([, lag]) => lag).sort((a, b) => b.weight - a.weight);
    if (!strongest) return [];
    const horizon = Math.min(signs.newest[device] as number, ...lags.map(([, { since }]) => since));
    return [{ device, horizon: Math.max(horizon, MIN_TIME), evidence: strongest.describe(), rivals }];
  });
}

async function gatherSigns(
  volume: Volume,
  control: JobControl,
  options: ObjectScanOptions,
): Promise<LagSigns> {
  const [signs, meter] = [new LagSigns(volume), new Meter(control, "Comparing members", "items")];
  for await (const batch of scanObjects(volume, options)) {
    for (const object of batch) signs.see(object);
    await meter.advance(batch.length);
  }
  return signs;
}

/** `judgeMembers`, for a job that does not scan the objects anyway. */
export async function findStaleMembers(assembly: Assembly, control: JobControl = {}): Promise<StaleMember[]> {
  const { volume } = assembly;
  if (volume.members.filter(Boolean).length < 2) return judgeMembers(assembly, new LagSigns(volume));
  // Nearly always the members are in step, which shows without the objects' lengths.
  const wanted = volume.geometry.isRedundant ? OBJECT_ATTRIBUTES : [];
  const quick = await gatherSigns(volume, control, { lengths: false, wanted });
  const stale = quick.isEmpty ? await judgeMembers(assembly, quick) : undefined;
  return stale?.length === 0 ? stale : judgeMembers(assembly, await gatherSigns(volume, control, {}));
}

/** The assembly in which these members are no witnesses. */
export function setAside(assembly: Assembly, stale: StaleMember[]): Assembly {
  if (stale.length === 0) return assembly;
  const { volume } = assembly;
  const outdated = new Map(
    stale.map(({ device, horizon }) => [device, { osd: volume.osd(device), horizon }]),
  );
  const members = assembly.members.map((probe, device) => (outdated.has(device) ? undefined : probe));
  const current = new Volume({ ...volume, members: members.map((probe) => probe?.osd), outdated });
  return { ...assembly, volume: current, members, stale };
}

export const describeStale = (volume: Volume, { device, evidence, rivals }: StaleMember): string =>
  rivals.length > 0
    ? `${volume.nameOf(device)} and ${listed(rivals.map((rival) => volume.nameOf(rival)))} have each had changes of their own: ${evidence}`
    : `${volume.nameOf(device)} is out of date: ${evidence}`;

/** For members that have gone separate ways, how to get the files of each side, and how to go on with one. */
export function adviceOnRivals(volume: Volume, stale: readonly StaleMember[]): string | undefined {
  const reachable = [...volume.reachable.keys()].filter((device) => volume.reachable[device]);
  const [saving, keeping] = [new Set<string>(), new Set<string>()];
  for (const { rivals } of stale.filter((member) => member.rivals.length > 0)) {
    const side = reachable.filter((device) => !rivals.includes(device));
    const words = volumeWords(
      volume.pid,
      side.map((device) => volume.nameOf(device)),
    );
    const overwritten = rivals.map((device) => `--with ${shellWord(volume.nameOf(device))}`).join(" ");
    saving.add(words);
    if (reachable.length === volume.reachable.length && survivesLossOf(volume, rivals))
      keeping.add(`exofs replace --force ${overwritten} ${words}`);
  }
  if (saving.size === 0) return undefined;
  const extracts = [...saving].map((words, index) => `exofs extract --to side${index + 1} ${words}`);
  const next =
    keeping.size > 0
      ? ["Then run one of these:", ...keeping, "It overwrites the side after --with, which is given up"]
      : ["Then go on with one side, and put new devices in the place of the other"];
  return ["nothing can tell which to keep. Save the files of each side:", ...extracts, ...next].join("\n");
}
