import { createRequire } from "node:module";
import { ExofsError, errnoOf, messageOf, UsageError } from "../util/errors.js";
import { listed } from "../util/text.js";
import { Arguments } from "./arguments.js";
import { type Command, type CommandGroup, STANDARD_OPTIONS } from "./command.js";
import { Exit, exitCodeFor } from "./exit-codes.js";
import { spellOut, suggestion } from "./getopt.js";
import { ReaderLeft } from "./output.js";
import { withRawBytes } from "./raw-arguments.js";
import { Terminal } from "./terminal.js";

async function dispatch(
  path: string[],
  target: Command | CommandGroup,
  argv: string[],
  terminal: Terminal,
): Promise<number> {
  const [name = "", ...rest] = argv;
  if ("commands" in target && Object.hasOwn(target.commands, name)) {
    return dispatch([...path, name], target.commands[name] as Command, rest, terminal);
  }
  if ("commands" in target && /^\w/.test(name)) {
    const names = Object.keys(target.commands);
    throw new UsageError(`unknown command ${name}`, {
      hint: suggestion(name, names) ?? `There are ${listed(names)}.`,
    });
  }
  const args = new Arguments(
    spellOut(argv, { ...("options" in target ? target.options : {}), ...STANDARD_OPTIONS }),
  );
  if (args.has("version")) {
    terminal.print(
      `${terminal.program} ${createRequire(import.meta.url)("exofs-tools/package.json").version}`,
    );
    return Exit.ok;
  }
  if ("run" in target && argv.length > 0 && !args.has("help")) return target.run(args, terminal);
  const help = await (await import("./help.js")).helpText(path, target);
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
    process.exitCode = report(error, terminal, false);
  });
  process.stderr.on("error", () => {});
  let code: number;
  try {
    code = await dispatch([name], program, withRawBytes(argv), terminal);
  } catch (error) {
    if (error instanceof ReaderLeft) code = Exit.ok;
    else code = outputFailed ? Exit.operational : report(error, terminal, argv.includes("--debug"));
  }
  terminal.clearProgress();
  if (!outputFailed) process.exitCode = code;
}
