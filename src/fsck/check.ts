import type { Version } from "../format/fscb.js";
import { withDevices } from "../osd/open.js";
import { type JobControl, stopIfCancelled } from "../util/progress.js";
import { assemble, NoTableError } from "../volume/members/assemble.js";
import { type Probe, probeDevices } from "../volume/members/probe.js";
import { Undoable, type UndoFileOptions } from "../volume/members/undoable.js";
import { ownersWordOf, type VolumeOptions } from "../volume/open.js";
import { type Examination, examine } from "./examine.js";
import { finding } from "./finding.js";
import { scrub } from "./passes/scrub.js";
import { Paths } from "./paths.js";
import { type Problem, problemOf } from "./problem.js";
import { kindOf } from "./problems/index.js";
import { Repairer } from "./repair-round.js";

/** Far more than the stages need. It only bounds a volume that something else keeps changing. */
const MAX_ROUNDS = 200;

export interface CheckOptions extends VolumeOptions, UndoFileOptions, JobControl {
  /**
   * "none" (the default) opens the devices read-only. "preen" applies the repairs that lose nothing, "all"
   * applies all, and a function is asked about each.
   */
  repair?: "none" | "preen" | "all" | ((problem: Problem) => boolean | Promise<boolean>);
  /** Also read all data, and verify mirrors and parity. */
  scrub?: boolean;
  /** Called for each problem once its fate is known. */
  onProblem?: (problem: Problem) => void;
}

export interface CheckResult {
  pid: bigint;
  /** Undefined where no device table could be made out. */
  version: Version | undefined;
  /** In table order; undefined for one that is missing. */
  devices: (string | undefined)[];
  inodes: number;
  directories: number;
  /** Those that were repaired, in that order, and then those that remain, with the notes, by pass. */
  problems: Problem[];
  /** Counts of problems, without the notes. */
  repaired: number;
  remaining: number;
  /** The file in which the repairs have saved what they replaced, if there is one. */
  undoFile?: string;
}

/** Checks and repairs in rounds, until one finds nothing more to repair. Returns what that round found. */
async function checkAndRepair(
  undoable: Undoable,
  pid: bigint,
  options: CheckOptions,
  report: (problem: Problem) => void,
): Promise<Examination> {
  const { repair = "none" } = options;
  const approve = typeof repair === "function" ? repair : ({ preen }: Problem) => repair === "all" || preen;
  const repairedStripes = new Set<string>();
  let owner = await ownersWordOf(options);
  const onRepaired = (problem: Problem) => {
    if (problem.stripe !== undefined) repairedStripes.add(`${problem.inode} ${problem.stripe}`);
    // Once a member is resynced, --stale no longer applies to it.
    if (problem.code === "device-stale")
      owner = { ...owner, stale: owner.stale.filter((address) => address !== problem.device) };
    report(problem);
  };
  const isPreening = repair === "preen";
  const repairer =
    repair === "none" ? undefined : new Repairer({ ...options, approve, isPreening, onRepaired }, undoable);
  // Returns undefined if another round is needed. As a function, it lets each round's census be freed.
  const runRound = async (mayRepair: boolean): Promise<Examination | undefined> => {
    stopIfCancelled(options);
    const assembly = await assemble(await probeDevices(undoable.osds, pid), owner);
    const examination = await examine(assembly, options);
    const { census, findings, isComplete } = examination;
    if (mayRepair && (await repairer?.repairNextStage(census, findings))) return undefined;
    if (!options.scrub || !isComplete) return examination;
    const ofData = await scrub(census);
    const ofEarlierStages = ofData.filter(({ code }) => kindOf(code).stage !== "data");
    if (mayRepair && (await repairer?.repairNextStage(census, [...findings, ...ofEarlierStages])))
      return undefined;
    // Making copies agree changes nothing that the other passes see, so nothing is read a second time.
    await repairer?.repairNextStage(census, [...findings, ...ofData]);
    const unrepaired = ofData.filter(({ ino, stripe }) => !repairedStripes.has(`${ino} ${stripe}`));
    return { ...examination, findings: [...findings, ...unrepaired] };
  };
  for (let round = 1; ; round++) {
    const last = await runRound(round < MAX_ROUNDS);
    if (!last) continue;
    await repairer?.finish(last.census);
    return last;
  }
}

/** Checks a volume and, if asked, repairs it. After each stage of repairs it checks again, so one run is enough. */
export async function check(options: CheckOptions): Promise<CheckResult> {
  const write = (options.repair ?? "none") !== "none";
  const problems: Problem[] = [];
  const report = (problem: Problem) => {
    problems.push(problem);
    options.onProblem?.(problem);
  };
  const counts = () => ({
    problems,
    repaired: problems.filter(({ repaired }) => repaired).length,
    remaining: problems.filter(({ repaired, severity }) => !repaired && severity === "problem").length,
  });
  return withDevices(options.devices, { write, timeoutSeconds: options.timeoutSeconds }, async (osds) => {
    const { pid } = (await probeDevices(osds, options.pid))[0] as Probe;
    try {
      const undoable = new Undoable(osds, pid, write ? options : {});
      const { census, findings } = await undoable.run(() => checkAndRepair(undoable, pid, options, report));
      const paths = new Paths(census);
      const remaining: Problem[] = [];
      for (const found of findings) remaining.push(problemOf(found, await paths.of(found)));
      for (const problem of remaining.sort((a, b) => a.pass - b.pass)) report(problem);
      const { volume, inodes, directories } = census;
      const devices = volume.reachable.map((osd) => osd?.address);
      return {
        pid,
        version: volume.version,
        devices,
        inodes: inodes.count,
        directories: directories.size,
        ...counts(),
        ...(undoable.path !== undefined && { undoFile: undoable.path }),
      };
    } catch (error) {
      if (!(error instanceof NoTableError)) throw error;
      report(problemOf(finding("table-unusable", { reason: error.message }), undefined));
      return {
        pid,
        version: undefined,
        devices: osds.map(({ address }) => address),
        inodes: 0,
        directories: 0,
        ...counts(),
      };
    }
  });
}
