import { fork } from "node:child_process";
import { runHelper } from "../../fuse/helpers.js";
import { ExofsError, messageOf, UsageError } from "../../util/errors.js";
import type { Terminal } from "../terminal.js";

const SERVER_VARIABLE = "EXOFS_MOUNT_SERVER";
/** Less memory for young objects, which can only be chosen at the start. */
const NODE_OPTIONS = ["--max-semi-space-size=8"];

type Message =
  { kind: "ready" } | { kind: "warning" | "failure" | "usage"; message: string; hint: string | undefined };

/** What a mount has to tell, and to whom. */
export interface Reporter extends Pick<Terminal, "warn"> {
  ready(): void;
}

export const isBackgroundServer = (): boolean => process.env[SERVER_VARIABLE] === "1" && !!process.send;

/** Runs this same command as a process of its own, and resolves when that has mounted. */
export function startInBackground(terminal: Terminal): Promise<void> {
  const server = fork(process.argv[1] as string, process.argv.slice(2), {
    detached: true,
    stdio: ["ignore", "ignore", "ignore", "ipc"],
    env: { ...process.env, [SERVER_VARIABLE]: "1" },
    execArgv: [...process.execArgv, ...NODE_OPTIONS],
  });
  const cancel = () => server.kill();
  process.once("SIGINT", cancel).once("SIGTERM", cancel);
  return new Promise<void>((resolve, reject) => {
    server.on("message", (told: Message) => {
      if (told.kind === "ready") resolve();
      else if (told.kind === "warning") terminal.warn(told.message, told.hint);
      else reject(new (told.kind === "usage" ? UsageError : ExofsError)(told.message, { hint: told.hint }));
    });
    server.on("error", reject).on("close", (code, signal) => {
      const hint = "--foreground shows its messages.";
      reject(new ExofsError(`the mount's process ended with ${signal ?? `code ${code}`}`, { hint }));
    });
  }).finally(() => {
    if (server.connected) server.disconnect();
    server.unref();
  });
}

/** In the background process: `serve` reports to the command that waits, and after that to the system's log. */
export async function reportingFromBackground(serve: (reporter: Reporter) => Promise<void>): Promise<void> {
  let isReady = false;
  const tell = (told: Message) =>
    new Promise<unknown>((resolve) => {
      if (told.kind === "ready" || (!isReady && process.connected))
        return process.send?.(told, undefined, {}, resolve);
      const text = [told.message, told.hint ?? []].flat().join(". ");
      return runHelper("logger", ["-t", `exofs[${process.pid}]`, "-p", "daemon.err", "--", text]).then(
        resolve,
        resolve,
      );
    });
  try {
    await serve({
      warn: (message, hint) => void tell({ kind: "warning", message, hint }),
      ready() {
        void tell({ kind: "ready" });
        isReady = true;
      },
    });
  } catch (error) {
    const hint = error instanceof ExofsError ? error.hint : undefined;
    await tell({ kind: error instanceof UsageError ? "usage" : "failure", message: messageOf(error), hint });
    throw error;
  }
}
