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
  // `path` begins with the program's name, and `argv` does not.
  const hasArguments = argv.length >= path.length;
  if ("run" in target && hasArguments && !args.has("help")) {
    try {
      return await target.run(args, terminal);
    } catch (error) {
      const { adviceOn } = await import("./advice.js");
      // A failure to give advice must not hide the error.
      const hint = await adviceOn(error, { path, target, args }).catch(() => undefined);
      throw hint ? new ExofsError(messageOf(error), { hint, cause: error }) : error;
    }
  }
  const { helpText } = await import("./help.js");
  const help = await helpText({ path, target });
  const wasAsked = args.has("help");
  const stream = wasAsked ? process.stdout : process.stderr;
  stream.write(`${help}\n`);
  return wasAsked ? Exit.ok : Exit.usage;
}

function hintFor(error: unknown): string | undefined {
  if (error instanceof ExofsError) return error.hint;
  const isSystemError = errnoOf(error) !== undefined;
  return isSystemError ? undefined : "This is a bug. --debug shows where.";
}

function report(error: unknown, terminal: Terminal, debug: boolean): number {
  terminal.fail(messageOf(error), hintFor(error));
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
