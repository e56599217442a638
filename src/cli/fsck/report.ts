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
  if (remaining > 0) return Exit.uncorrected;
  return repaired > 0 ? Exit.corrected : Exit.ok;
}

function outcomeText({ repair, noRepair, repaired, preen, basis }: Problem, { paint }: Terminal): string {
  const onGuess = basis === "guess" ? ", on a guess" : "";
  if (repaired) return `${paint.green(`Repaired${onGuess}:`)} ${repair}`;
  if (!repair) return `${paint.red("No repair:")} ${noRepair}`;
  const options = preen ? "-p or -y" : "-y";
  return `${paint.yellow(`With ${options}${onGuess}:`)} ${repair}`;
}

function problemText(problem: Problem, terminal: Terminal): string {
  const { paint } = terminal;
  const line = `${problem.message} ${paint.dim(`[${problem.code}]`)}`;
  if (problem.severity === "note") return `${paint.cyan("note:")} ${line}`;
  return `${line}\n  ${outcomeText(problem, terminal).replaceAll("\n", "\n    ")}`;
}

/** A repair that may have lost data is always shown, since no later run could tell which files it touched. */
function isFoldable({ code, repaired, preen }: Problem): boolean {
  const mayHaveLostData = repaired && !preen && !/^(orphan|inode-)/.test(code);
  return code !== "device-missing" && !mayHaveLostData;
}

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
  const states: string[] = [];
  if (repaired > 0) states.push(paint.green(`${count(repaired, "problem")} repaired`));
  if (remaining > 0)
    states.push(paint.red(`${count(remaining, "problem")} ${repaired > 0 ? "left" : "found"}`));
  else states.push(paint.green(scrubbed ? "clean, data included" : "clean"));
  const facts = [
    `version ${version}`,
    count(devices.length, "device"),
    count(inodes, "inode"),
    count(directories, "directory", "directories"),
  ];
  const summary = `exofs in partition ${hex(pid)}: ${states.join(", ")}${version === undefined ? "" : ` (${facts.join(", ")})`}`;
  if (undoFile === undefined || repaired === 0) return summary;
  const present = devices.filter((device) => device !== undefined);
  return `${undoAdvice(undoFile, present)}\n${summary}`;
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
