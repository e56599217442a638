import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { printable } from "../../util/text.js";

// A claim is five lines of text: the host's name, a process ID, the PID namespace of that ID, the start time of
// the process, and a last line that differs for each claim and each renewal.

/** This process's claims that have ended, and could not be removed from their devices. */
const leftBehind = new Set<string>();

function orEmpty(read: () => string): string {
  try {
    return read();
  } catch {
    return "";
  }
}

/** Names this boot of this host, and the PID namespace. Process IDs can be compared only where this is the same. */
const pidNamespace = () =>
  orEmpty(() => {
    const bootId = readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
    return `${bootId} ${readlinkSync("/proc/self/ns/pid")}`;
  });

/** Where `starttime` is in /proc/PID/stat, among the fields after the state. */
const START_TIME_FIELD = 18;

/** Empty once the process has ended. */
function startTimeOf(pid: number): string {
  const stat = orEmpty(() => readFileSync(`/proc/${pid}/stat`, "latin1"));
  // The command's name, in parentheses, may contain spaces.
  const [state, ...fields] = stat.replace(/^.*\) /s, "").split(" ");
  const isZombie = state === "Z";
  return isZombie ? "" : (fields[START_TIME_FIELD] ?? "");
}

/** The start of every value that one claim writes. */
export const newClaimant = (): string =>
  `${hostname()}\n${process.pid}\n${pidNamespace()}\n${startTimeOf(process.pid)}\n${crypto.randomUUID()} `;

/** Has no PID namespace, so others respect it until it runs out, even if its process ends. */
export const tentativeClaim = (): Buffer =>
  Buffer.from(`${hostname()}\n${process.pid}\n\n\n${crypto.randomUUID()}`);

export function noteLeftBehind(claimant: string): void {
  leftBehind.add(claimant);
}

/** "elsewhere": its process cannot be seen from here, so only watching for a renewal tells whether it is in use. */
export function stateOfClaim(claim: Buffer): "running" | "ended" | "elsewhere" {
  const text = claim.toString();
  if ([...leftBehind].some((claimant) => text.startsWith(claimant))) return "ended";
  const [, pid, namespace, start] = text.split("\n");
  if (!namespace || namespace !== pidNamespace()) return "elsewhere";
  return start && startTimeOf(Number(pid)) === start ? "running" : "ended";
}

/** As "process 12 on host". */
export function describeClaimant(claim: Buffer): string {
  const [host = "", pid] = claim.toString("latin1").split("\n");
  return `process ${Number(pid)} on ${printable(Buffer.from(host, "latin1"))}`;
}

/** Undefined unless the claim's process runs on this host. */
export function runningProcessOf(claim: Buffer): number | undefined {
  if (stateOfClaim(claim) !== "running") return undefined;
  const [, pid] = claim.toString().split("\n");
  return Number(pid);
}
