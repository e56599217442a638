import { createRequire } from "node:module";
import { ExofsError, errnoOf, messageOf } from "../util/errors.js";
import type { Command, CommandGroup, Located } from "./command.js";
import { Exit, exitCodeFor } from "./exit-codes.js";
import { outputFailure, ReaderLeft } from "./output.js";
import { completions, parse } from "./parser.js";
import { withRawBytes } from "./raw-arguments.js";
import { Terminal } from "./terminal.js";

async function dispatch(program: Located, argv: string[], terminal: Terminal): Promise<number> {
  if (argv[0] === "--get-yargs-completions") {
    terminal.print((await completions(program, argv.slice(1))).join("\n"));
    return Exit.ok;
  }
  const { path, target, args } = parse(program, argv);
  if (args.has("version")) {
    terminal.print(
      `${terminal.program} ${createRequire(import.meta.url)("exofs-tools/package.json").version}`,
    );
    return Exit.ok;
  }
  if ("run" in target && argv.length >= path.length && !args.has("help")) {
    try {
      return await target.run(args, terminal);
    } catch (error) {
      // Advice that cannot be had must not hide the error.
      const hint = await (await import("./advice.js"))
        .adviceOn(error, { path, target, args })
        .catch(() => undefined);
      throw hint ? new ExofsError(messageOf(error), { hint, cause: error }) : error;
    }
  }
  const help = await (await import("./help.js")).helpText({ path, target });
  (args.has("help") ? process.stdout : process.stderr).write(`${help}\n`);
  return args.has("help") ? Exit.ok : Exit.usage;
}

function report(error: unknown, terminal: Terminal, debug: boolean): number {
  const isForeseen = error instanceof ExofsError || errnoOf(error) !== undefined;
  const hint =
    error instanceof ExofsError ? error.hint : isForeseen ? undefined : "This is a bug. --debug shows where.";
  terminal.fail(messageOf(error), hint);
  if (debug) console.error(error);
  return exitCodeFor(error);
}

/** Sets the exit code. bin/launch.js does that for a crash that never comes through here. */
export async function runProgram(
  name: string,
  program: Command | CommandGroup,
  argv: string[],
): Promise<void> {
  const terminal = new Terminal(name);
  // A reader that has left must not stop a repair half-way; any other failure to print is one to report.
  let outputFailed = false;
  process.stdout.on("error", (error) => {
    if (errnoOf(error) === "EPIPE" || outputFailed) return;
    outputFailed = true;
    process.exitCode = report(outputFailure(error), terminal, false);
  });
  process.stderr.on("error", () => {});
  let code: number;
  try {
    code = await dispatch({ path: [name], target: program }, withRawBytes(argv), terminal);
  } catch (error) {
    if (error instanceof ReaderLeft) code = Exit.ok;
    else code = outputFailed ? Exit.operational : report(error, terminal, argv.includes("--debug"));
  }
  terminal.clearProgress();
  if (!outputFailed) process.exitCode = code;
}
