import { type Problem, takeInventory } from "../fsck/inventory.js";
import { assemble } from "../volume/members/assemble.js";
import type { Probe } from "../volume/members/probe.js";
import { sameName } from "../volume/members/table-versions.js";
import type { Volume } from "../volume/members/volume.js";
import type { ReplaceOptions } from "./options.js";
import type { Parties } from "./plan.js";
import { hasInTable } from "./replacement.js";
import { holdSameFiles } from "./same-files.js";

const isInterrupted = (probe: Probe) => probe.unfinished === "replace";

/** The replacements that seem to be filled: they have an FSCB, and either still our mark or a place in a table. */
function filledReplacements({ survivors, oldMembers, replacements }: Parties): Probe[] {
  const probes = replacements.map(({ probe }) => probe).filter((probe) => probe !== undefined);
  // With --old there may be no survivors, so the tables of unfinished replacements count too.
  const unfinished = oldMembers.length > 0 ? probes.filter((probe) => probe.unfinished) : [];
  const tableHolders = [...survivors, ...unfinished];
  const isInSomeTable = (probe: Probe) => tableHolders.some((holder) => hasInTable(holder, probe));
  return probes.filter(
    (probe) =>
      probe.fscb && probe.recordFaults.length === 0 && (isInterrupted(probe) || isInSomeTable(probe)),
  );
}

/**
 * The replacements, if a move of all members has left no mark. Either side may have been used since, and with no
 * survivor only the files can show that.
 */
async function finishedMove({ survivors, oldMembers, replacements }: Parties): Promise<Probe[]> {
  if (survivors.length > 0 || oldMembers.length !== replacements.length) return [];
  const moved: Probe[] = [];
  for (const [index, { osd, pid }] of oldMembers.entries()) {
    const probe = replacements[index]?.probe;
    if (!probe?.fscb || !(await holdSameFiles(osd, probe.osd, pid))) return [];
    moved.push(probe);
  }
  return moved;
}

function showsUnfinishedFill({ code, device }: Problem, filled: readonly Probe[]): boolean {
  if (code === "device-stale") return true;
  const lacksData = code === "component-missing" || code === "component-short";
  return lacksData && filled.some(({ osd }) => osd.address === device);
}

/** The volume, if an earlier run has filled the replacements, so that it only remains to tell the other members. */
export async function findRebuiltVolume(
  parties: Parties,
  options: ReplaceOptions,
): Promise<Volume | undefined> {
  const { survivors, oldMembers, replacements, owner } = parties;
  const known = filledReplacements(parties);
  const filled = known.length > 0 || options.force ? known : await finishedMove(parties);
  if (filled.length < replacements.length) return undefined;
  const wasInterrupted = filled.some(isInterrupted);
  // After a run that finished, --force asks for the devices to be filled again.
  if (options.force && !wasInterrupted) return undefined;
  const isRetired = ({ identity }: Probe) =>
    filled.some(({ retired }) => retired.some((osdname) => sameName({ osdname }, identity)));
  if (!oldMembers.every(isRetired)) return undefined;

  // After an interruption the survivors' tables may still name the old members, and must not outvote the new table.
  const { table, tableBytes } = filled[0] as Probe;
  const others = wasInterrupted ? survivors.map((probe) => ({ ...probe, table, tableBytes })) : survivors;
  const assembly = await assemble([...filled, ...others], { ...owner, stale: [] });
  if (assembly.volume.missing.length > 0 || assembly.outsiders.length > 0) return undefined;
  const { problems } = await takeInventory(assembly, options);
  return problems.some((problem) => showsUnfinishedFill(problem, filled)) ? undefined : assembly.volume;
}
