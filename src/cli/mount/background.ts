import { fork } from "node:child_process";
import { runHelper } from "../../fuse/helpers.js";
import type { Device } from "../../osd/open.js";
import { ExofsError, messageOf, UsageError } from "../../util/errors.js";
import type { Terminal } from "../terminal.js";
import { canLeaveSessionLater, outliveCaller } from "./outlive-caller.js";

const SERVER_VARIABLE = "EXOFS_MOUNT_SERVER";
/** Less memory for young objects, which can only be chosen at the start. */
const NODE_OPTIONS = ["--max-semi-space-size=8"];

type Message =
  { kind: "ready" } | { kind: "warning" | "failure" | "usage"; message: string; hint: string | undefined };

/** What a mount has to tell, and to whom. */
export interface Reporter extends Pick<Terminal, "warn"> {
  /** `devices` are those of the volume that has been mounted. */
  ready(devices: readonly Device[]): void | Promise<void>;
}

export const isBackgroundServer = (): boolean => process.env[SERVER_VARIABLE] === "1" && !!process.send;

/** Runs this same command as a process of its own, and resolves when that has mounted. */
export function startInBackground(terminal: Terminal): Promise<void> {
  const server = fork(process.argv[1] as string, process.argv.slice(2), {
    detached: !canLeaveSessionLater(),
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

/** Under this process's ID, though another one sends it. A system without a log loses the message. */
function log(priority: "warning" | "err", message: string, hint: string | undefined): Promise<void> {
  const text = [message, hint ?? []].flat().join(". ");
  return runHelper("logger", [
    `--id=${process.pid}`,
    "-t",
    "exofs",
    "-p",
    `daemon.${priority}`,
    "--",
    text,
  ]).catch(() => {});
}

const tellCommand = (told: Message) =>
  new Promise<unknown>((resolve) =>
    process.connected ? process.send?.(told, undefined, {}, resolve) : resolve(undefined),
  );

/** In the background process: `serve` reports to the system's log, and until it is ready to the command that waits. */
export async function reportingFromBackground(serve: (reporter: Reporter) => Promise<void>): Promise<void> {
  let isReady = false;
  const warn = (message: string, hint?: string) => {
    if (!isReady) void tellCommand({ kind: "warning", message, hint });
    void log("warning", message, hint);
  };
  const ready = async (devices: readonly Device[]) => {
    await outliveCaller(devices).catch((error: unknown) =>
      warn(`the mount will end with the login or service that has made it: ${messageOf(error)}`),
    );
    isReady = true;
    await tellCommand({ kind: "ready" });
  };
  try {
    await serve({ warn, ready });
  } catch (error) {
    const message = messageOf(error);
    const hint = error instanceof ExofsError ? error.hint : undefined;
    if (isReady) await log("err", message, hint);
    else await tellCommand({ kind: error instanceof UsageError ? "usage" : "failure", message, hint });
    throw error;
  }
}
