import type { CheckResult } from "../../fsck/check.js";
import type { Problem } from "../../fsck/problem.js";
import { hex } from "../../util/numbers.js";
import { count } from "../../util/text.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import { Fold } from "../fold.js";
import { bytesField } from "../json.js";
import type { Terminal } from "../terminal.js";
import { undoAdvice } from "../undo-options.js";

export function exitCodeOf({ repaired, remaining }: CheckResult): number {
  return remaining > 0 ? Exit.uncorrected : repaired > 0 ? Exit.corrected : Exit.ok;
}

function problemText(problem: Problem, { paint }: Terminal): string {
  const { code, severity, message, repair, noRepair, repaired, preen, basis } = problem;
  const onGuess = basis === "guess" ? ", on a guess" : "";
  if (severity === "note") return `${paint.cyan("note:")} ${message} ${paint.dim(`[${code}]`)}`;
  const outcome = repaired
    ? `${paint.green(`Repaired${onGuess}:`)} ${repair}`
    : repair
      ? `${paint.yellow(`With ${preen ? "-p or " : ""}-y${onGuess}:`)} ${repair}`
      : `${paint.red("No repair:")} ${noRepair}`;
  return `${message} ${paint.dim(`[${code}]`)}\n  ${outcome.replaceAll("\n", "\n    ")}`;
}

/** No later run could show which files lost something in a repair. */
const isFoldable = ({ code, repaired, preen }: Problem) =>
  code !== "device-missing" && (!repaired || preen || /^(orphan|inode-)/.test(code));

/** Prints problems, without saying the same thing over and over. */
export class ProblemList {
  readonly #fold: Fold;
  #lastAdvice: string | undefined;

  constructor(
    args: Arguments,
    private readonly terminal: Terminal,
  ) {
    this.#fold = new Fold(args, process.stdout, (text) => terminal.print(text));
  }

  add(problem: Problem): void {
    const isRepeated = problem.noRepair?.includes("\n") && problem.noRepair === this.#lastAdvice;
    this.#lastAdvice = problem.noRepair;
    const text = problemText(isRepeated ? { ...problem, noRepair: "as above" } : problem, this.terminal);
    if (isFoldable(problem)) this.#fold.add(`[${problem.code}]${problem.repaired ? ", repaired" : ""}`, text);
    else this.terminal.print(text);
  }

  end(): void {
    this.#fold.end();
  }
}

export function summaryText(result: CheckResult, scrubbed: boolean, { paint }: Terminal): string {
  const { pid, version, devices, inodes, directories, repaired, remaining, undoFile } = result;
  const states = [
    ...(repaired > 0 ? [paint.green(`${count(repaired, "problem")} repaired`)] : []),
    remaining > 0
      ? paint.red(`${count(remaining, "problem")} ${repaired > 0 ? "left" : "found"}`)
      : paint.green(scrubbed ? "clean, data included" : "clean"),
  ];
  const facts = [
    `version ${version}`,
    count(devices.length, "device"),
    count(inodes, "inode"),
    count(directories, "directory", "directories"),
  ];
  const summary = `exofs in partition ${hex(pid)}: ${states.join(", ")}${version === undefined ? "" : ` (${facts.join(", ")})`}`;
  if (undoFile === undefined || repaired === 0) return summary;
  return `${undoAdvice(
    undoFile,
    devices.filter((device) => device !== undefined),
  )}\n${summary}`;
}

export const problemJson = ({ path, ...problem }: Problem): object => ({
  ...problem,
  ...bytesField("path", path),
});

export function resultJson(result: CheckResult): object {
  const { problems, devices, ...facts } = result;
  const exitCode = exitCodeOf(result);
  return {
    ...facts,
    devices: devices.map((device) => device ?? null),
    clean: exitCode === Exit.ok,
    exitCode,
    problems: problems.map(problemJson),
  };
}
