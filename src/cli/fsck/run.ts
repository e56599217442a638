import { writeSync } from "node:fs";
import { type CheckOptions, type CheckResult, check } from "../../fsck/check.js";
import type { Problem } from "../../fsck/problem.js";
import { messageOf, UsageError } from "../../util/errors.js";
import type { Progress } from "../../util/progress.js";
import type { Arguments } from "../arguments.js";
import { exitCodeFor } from "../exit-codes.js";
import { toJson } from "../json.js";
import type { Terminal } from "../terminal.js";
import { undoOptionsOf } from "../undo-options.js";
import { fileDescriptor, parseValue } from "../values.js";
import { volumeOf } from "../volume-options.js";
import { exitCodeOf, ProblemList, problemJson, resultJson, summaryText } from "./report.js";

function askEach(terminal: Terminal): (problem: Problem) => Promise<boolean> {
  let isYesToAll = false;
  return async ({ message, code, repair, basis }) => {
    if (isYesToAll) return true;
    terminal.print(`${message} [${code}]`);
    for (;;) {
      const answer = await terminal.ask(
        `  Repair${basis === "guess" ? ", on a guess" : ""}: ${repair}? [y]es, [n]o, yes to [a]ll:`,
      );
      isYesToAll = answer === "a" || answer === "all";
      if (answer === undefined || /^no?$/.test(answer)) return false;
      if (isYesToAll || /^y(es)?$/.test(answer)) return true;
    }
  };
}

function repairMode(args: Arguments, terminal: Terminal): CheckOptions["repair"] {
  if (args.has("no")) return "none";
  if (args.has("yes") && args.has("preen"))
    throw new UsageError("only one of -p (or -a) and -y may be given");
  if (args.has("yes")) return "all";
  if (args.has("preen")) return "preen";
  return terminal.isInteractive && !args.has("json") ? askEach(terminal) : "none";
}

/** With -C FD, lines of "pass current total device", as fsck(8) reads them from e2fsck. */
function progressWriter(args: Arguments): ((progress: Progress) => void) | undefined {
  const fd = parseValue("-C", args.text("progress") ?? "0", fileDescriptor());
  if (fd <= 0) return undefined;
  return ({ task, done, total }) => {
    const pass = /^Pass (\d)/.exec(task)?.[1];
    try {
      if (pass && total) writeSync(fd, `${pass} ${done} ${total} ${args.operands[0] ?? "exofs"}\n`);
    } catch {
      // A reader that has left must not stop a repair.
    }
  };
}

async function problemsWithAdvice(result: CheckResult, args: Arguments): Promise<Problem[]> {
  if (!result.problems.some(({ code }) => code === "device-missing")) return result.problems;
  return (await import("./beside.js")).withMembersBeside(result, args);
}

export async function runCheck(
  args: Arguments,
  terminal: Terminal,
  findVolume = () => volumeOf(args, terminal),
): Promise<number> {
  const json = args.has("json");
  const scrub = args.has("scrub");
  const repair = repairMode(args, terminal);
  const writeProgress = progressWriter(args);
  const { signal, onProgress } = terminal.control();
  const seen: Problem[] = [];
  const announced = new Set<string>();
  const list = new ProblemList(args, terminal);
  let undoFile: string | undefined;
  try {
    const checked = await check({
      ...(await findVolume()),
      repair,
      scrub,
      signal,
      ...undoOptionsOf(args),
      onUndoFile(path) {
        undoFile = path;
        // A run that is killed prints no summary.
        if (!json && !args.has("undo-file")) terminal.tell(`Saving what is replaced in ${path}`);
      },
      onProgress(progress) {
        if (args.has("verbose") && !announced.has(progress.task)) terminal.tell(progress.task);
        announced.add(progress.task);
        onProgress?.(progress);
        writeProgress?.(progress);
      },
      onProblem(problem) {
        if (json) seen.push(problem);
        // A question has shown the problem already.
        else if (problem.repaired && typeof repair !== "function") list.add(problem);
      },
    });
    const result = { ...checked, problems: await problemsWithAdvice(checked, args) };
    if (!json) for (const problem of result.problems) if (!problem.repaired) list.add(problem);
    list.end();
    terminal.print(json ? toJson(resultJson(result), 2) : summaryText(result, scrub, terminal));
    return exitCodeOf(result);
  } catch (error) {
    const failure = {
      error: messageOf(error),
      clean: false,
      exitCode: exitCodeFor(error),
      problems: seen.map(problemJson),
      undoFile,
    };
    list.end();
    if (json) terminal.print(toJson(failure, 2));
    throw error;
  }
}
