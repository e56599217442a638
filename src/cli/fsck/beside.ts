import { dirname } from "node:path";
import type { CheckResult } from "../../fsck/check.js";
import type { Problem } from "../../fsck/problem.js";
import { realPath } from "../../host/files.js";
import { listed } from "../../util/text.js";
import { findMembers } from "../../volume/members/find-members.js";
import { commandLine } from "../advice.js";
import type { Arguments } from "../arguments.js";
import { FSCK_OPTIONS } from "./options.js";

/** The check's problems. Where members that were not named lie beside those that were, it says so. */
export async function withMembersBeside(
  { pid, problems, devices }: CheckResult,
  args: Arguments,
): Promise<Problem[]> {
  const named = devices.filter((address) => address !== undefined);
  const folders = [...new Set(named.filter((address) => !address.includes("://")).map(dirname))];
  const scanned = args.all("scan");
  const added = folders.filter((folder) => !scanned.some((place) => realPath(place) === realPath(folder)));
  if (added.length === 0) return problems;
  const where = [...scanned, ...added];
  // This is only advice, so a search that fails is ignored.
  const found = await findMembers({ where, devices: named, pid }).catch(() => undefined);
  const beside = found?.devices.filter((address) => !named.includes(address)) ?? [];
  if (beside.length === 0) return problems;
  const words = [...args.words, ...added.map((value) => ({ option: "scan", value }))];
  const line = commandLine({ path: ["exofs-fsck"], target: { options: FSCK_OPTIONS } }, words);
  const advice = `${listed(beside)} ${beside.length > 1 ? "are members too, and lie" : "is a member too, and lies"} beside what was named. Check them together:\n${line}`;
  return problems.map((problem) =>
    problem.code === "device-missing" ? { ...problem, noRepair: advice } : problem,
  );
}
