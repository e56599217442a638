import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { printable } from "../../util/text.js";

// A claim is lines of text: the host's name, a process ID, the space in which that ID counts, the start of the
// process, and a last line that differs for each claim and each renewal.

/** This process's claims that have ended, and could not be removed from their devices. */
const leftBehind = new Set<string>();

function orEmpty(read: () => string): string {
  try {
    return read();
  } catch {
    return "";
  }
}

/** Within which a process ID means the same. */
const processSpace = () =>
  orEmpty(
    () =>
      `${readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim()} ${readlinkSync("/proc/self/ns/pid")}`,
  );

/** Empty once the process has ended. */
function startOf(pid: number): string {
  const [state, ...fields] = orEmpty(() => readFileSync(`/proc/${pid}/stat`, "latin1"))
    .replace(/^.*\) /s, "")
    .split(" ");
  return state === "Z" ? "" : (fields[18] ?? "");
}

/** The start of every value that one claim writes. */
export const newClaimant = (): string =>
  `${hostname()}\n${process.pid}\n${processSpace()}\n${startOf(process.pid)}\n${crypto.randomUUID()} `;

/** Names no space, so that it counts until it runs out, even if its process ends. */
export const tentativeClaim = (): Buffer =>
  Buffer.from(`${hostname()}\n${process.pid}\n\n\n${crypto.randomUUID()}`);

export function noteLeftBehind(claimant: string): void {
  leftBehind.add(claimant);
}

/** Only watching it tells whether a claim from "elsewhere" is in use. */
export function stateOfClaim(claim: Buffer): "running" | "ended" | "elsewhere" {
  const text = claim.toString();
  if ([...leftBehind].some((claimant) => text.startsWith(claimant))) return "ended";
  const [, pid, space, start] = text.split("\n");
  if (!space || space !== processSpace()) return "elsewhere";
  return start && startOf(Number(pid)) === start ? "running" : "ended";
}

/** As "process 12 on host". */
export function describeClaimant(claim: Buffer): string {
  const [host = "", pid] = claim.toString("latin1").split("\n");
  return `process ${Number(pid)} on ${printable(Buffer.from(host, "latin1"))}`;
}

/** Undefined unless the claim's process runs on this host. */
export const runningProcessOf = (claim: Buffer): number | undefined =>
  stateOfClaim(claim) === "running" ? Number(claim.toString().split("\n")[1]) : undefined;
