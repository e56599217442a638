import { ROOT_INO } from "../format/ids.js";
import type { Osd } from "../osd/osd.js";
import { type JobControl, Meter } from "../util/progress.js";
import type { Assembly } from "../volume/members/assemble.js";
import { advanceGeneration } from "../volume/members/generations.js";
import type { Undoable } from "../volume/members/undoable.js";
import type { Census } from "./census.js";
import { basisOf, discardsBytes, type Finding, keyOf, RepairRefused, subjectOf } from "./finding.js";
import { Paths } from "./paths.js";
import { type Problem, problemOf } from "./problem.js";
import { kindOf } from "./problems/index.js";
import { STAGES, type Stage } from "./problems/kind.js";

/** If a problem has come back after two repairs, a third will not help. */
const MAX_ATTEMPTS = 2;
const NEEDS_ALL_NAMES: readonly Stage[] = ["orphans", "tree", "links"];

/** Holds back the repairs that are unsafe while other problems remain. Each hold is the code of such a problem. */
class Holds {
  #volume: string | undefined;
  /** Holds the stages that need all names. */
  #names: string | undefined;
  readonly #inodes = new Map<bigint | undefined, string>();

  constructor(private readonly census: Census) {}

  add(staying: Finding): void {
    const { holds, note } = kindOf(staying.code);
    if (holds === "volume" || (holds && staying.ino === undefined)) this.#volume ??= staying.code;
    else if (holds) this.#inodes.set(subjectOf(staying), staying.code);
    if (staying.hidesNames && !note) this.#names ??= staying.code;
  }

  /** Why the repair must wait, if it must. */
  reasonToWait(finding: Finding, stage: Stage): string | undefined {
    // A new database changes no object, and nothing can be written without it.
    if (stage === "stores") return undefined;
    // Adopting an orphan alters the root. The orphan itself is left untouched if it is frozen.
    const isAdoption = finding.code === "orphan" || finding.code === "directory-loop";
    const altered = isAdoption ? ROOT_INO : subjectOf(finding);
    if (altered !== undefined && this.census.frozen.has(altered))
      return `inode ${altered} has a layout that is not understood, and is never altered`;
    const subject = subjectOf(finding);
    const inodeHold = this.census.frozen.has(subject ?? 0n) ? undefined : this.#inodes.get(subject);
    const namesHold = NEEDS_ALL_NAMES.includes(stage) ? this.#names : undefined;
    const hold = this.#volume ?? inodeHold ?? namesHold;
    return hold && `not safe while ${hold} remains`;
  }
}

/**
 * The members that get the new generation. One that is stale only by its content gets it too: if it were left
 * behind, the next check would take that guess for a fact.
 */
function membersInStep({ volume, stale }: Assembly): Osd[] {
  const staleByContent = stale.filter(
    ({ sharesGeneration, rivals }) => sharesGeneration && rivals.length === 0,
  );
  return [...volume.currentOsds, ...staleByContent.map(({ device }) => volume.osd(device))];
}

export interface RepairEvents extends JobControl {
  /** Whether to apply the problem's repair. */
  approve(problem: Problem): boolean | Promise<boolean>;
  /** True if `approve` accepts only what -p would. */
  isPreening: boolean;
  onRepaired(problem: Problem): void;
}

/** Applies repairs, and remembers across the rounds what was tried and what was declined. */
export class Repairer {
  readonly #attempts = new Map<string, number>();
  readonly #refused = new Map<string, string>();
  readonly #declined = new Set<string>();

  #hasWritten = false;

  constructor(
    private readonly events: RepairEvents,
    private readonly undoable: Undoable,
  ) {}

  /** Whether to start the undo file before the run's first write, so that it can take back the whole run. */
  async #savesFromStart(findings: readonly Finding[]): Promise<boolean> {
    const expectsDiscard = !this.events.isPreening && findings.some((one) => one.fix && discardsBytes(one));
    return expectsDiscard || this.undoable.followsEarlierFile();
  }

  /** What has to be on disk before a repair writes. `all` are the findings of its round. */
  async #prepare({ assembly, volume }: Census, finding: Finding, all: readonly Finding[]): Promise<void> {
    // A new database changes no object, and nothing else can be written before it.
    if (kindOf(finding.code).stage === "stores") return;
    const mustSave = discardsBytes(finding) || (!this.#hasWritten && (await this.#savesFromStart(all)));
    const failure = mustSave ? await this.undoable.startSaving() : undefined;
    if (failure && discardsBytes(finding) && basisOf(finding) === "guess")
      throw new RepairRefused(`it rests on a guess, and ${failure}`);
    if (!this.#hasWritten) await advanceGeneration(volume, membersInStep(assembly));
    this.#hasWritten = true;
  }

  /** Call after the last round. A member that was copied during the repairs is stale from now on. */
  async finish({ assembly, volume }: Census): Promise<void> {
    if (this.#hasWritten) await advanceGeneration(volume, membersInStep(assembly));
  }

  async #applyAll(census: Census, findings: readonly Finding[], all: readonly Finding[]): Promise<boolean> {
    const paths = new Paths(census);
    const problems: Problem[] = [];
    for (const finding of findings) problems.push(problemOf(finding, await paths.of(finding)));
    const meter = new Meter(this.events, "Repairing", "items", findings.length);
    const applied: Problem[] = [];
    try {
      for (const [index, finding] of findings.entries()) {
        const key = keyOf(finding);
        const problem = problems[index] as Problem;
        const isApproved = await this.events.approve(problem);
        await meter.advance();
        if (!isApproved) {
          this.#declined.add(key);
          continue;
        }
        this.#attempts.set(key, (this.#attempts.get(key) ?? 0) + 1);
        try {
          await this.#prepare(census, finding, all);
          const settled = await finding.fix?.(this.undoable);
          applied.push(problem);
          for (const one of Array.isArray(settled) ? settled : [])
            applied.push(problemOf(one, await paths.of(one)));
        } catch (error) {
          if (!(error instanceof RepairRefused)) throw error;
          finding.noRepair = error.message;
          this.#refused.set(key, error.message);
        }
      }
    } finally {
      // Also when stopping: only what is on disk is reported as repaired.
      await census.volume.flush();
      for (const problem of applied) this.events.onRepaired({ ...problem, repaired: true });
    }
    return applied.length > 0;
  }

  /**
   * Applies the repairs of the first stage that has any, and returns true: a new check is then needed.
   * Otherwise every finding remains, and those whose repair is held back have the reason in `noRepair`.
   */
  async repairNextStage(census: Census, findings: readonly Finding[]): Promise<boolean> {
    const holds = new Holds(census);
    const stageOf = (finding: Finding) => (finding.fix ? kindOf(finding.code).stage : undefined);
    for (const finding of findings) if (!stageOf(finding)) holds.add(finding);
    for (const stage of STAGES) {
      const ofStage = findings.filter((finding) => stageOf(finding) === stage);
      for (const finding of ofStage) {
        const hasFailed = (this.#attempts.get(keyOf(finding)) ?? 0) >= MAX_ATTEMPTS;
        finding.noRepair ??= this.#refused.get(keyOf(finding));
        finding.noRepair ??= hasFailed ? "it came back after its repair" : holds.reasonToWait(finding, stage);
      }
      const pending = ofStage.filter((finding) => !finding.noRepair && !this.#declined.has(keyOf(finding)));
      if (pending.length > 0 && (await this.#applyAll(census, pending, findings))) return true;
      for (const finding of ofStage) holds.add(finding);
    }
    return false;
  }
}
