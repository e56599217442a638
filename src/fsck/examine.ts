import type { JobControl } from "../util/progress.js";
import { MemberSigns } from "../volume/evidence/member-signs.js";
import { judgeMembers } from "../volume/evidence/stale-members.js";
import { type Assembly, setAside } from "../volume/members/assemble.js";
import { unknownVersion } from "../volume/members/unknown-version.js";
import { Census } from "./census.js";
import { type Finding, finding, subjectOf } from "./finding.js";
import { checkConnectivity } from "./passes/connectivity.js";
import { checkCounts } from "./passes/counts.js";
import { checkDevices } from "./passes/devices.js";
import { checkDirectories } from "./passes/directories.js";
import { judgeInodes, scanInodes } from "./passes/inodes.js";
import { checkMembership, isBeyondRedundancy } from "./passes/membership.js";
import { checkStores } from "./passes/stores.js";

/**
 * Names can show that an inode has the wrong type, and the directories must then be read again. Each reading
 * reaches one level deeper. The rounds of repairs find whatever lies below this limit.
 */
const MAX_READINGS = 4;

export interface Examination {
  census: Census;
  findings: Finding[];
  /** False if it stopped early, because nothing further could be judged. */
  isComplete: boolean;
}

/** Passes 3 to 5, and the second half of pass 2, which needs the names. */
async function examineFiles(census: Census): Promise<Finding[]> {
  let ofObjects: Finding[] = [];
  let ofTree: Finding[] = [];
  for (let reading = 1; reading <= MAX_READINGS; reading++) {
    const ofDirectories = await checkDirectories(census);
    ofTree = [...checkConnectivity(census), ...checkCounts(census)];
    const { findings, retyped } = await judgeInodes(census);
    ofObjects = [...findings, ...ofDirectories];
    if (!retyped) break;
  }
  // What is about to be removed needs no other repair.
  const toRemove = new Set(ofTree.filter(({ code }) => code === "orphan-empty").map(({ ino }) => ino));
  return [...ofObjects.filter((found) => !toRemove.has(subjectOf(found))), ...ofTree];
}

/** Passes 1 to 5. They only read: each finding carries its repair, for the caller to apply or not. */
export async function examine(assembly: Assembly, control: JobControl): Promise<Examination> {
  const census = new Census(assembly, control);
  const version = unknownVersion(assembly);
  if (version !== undefined)
    return { census, findings: [finding("version-unknown", { version })], isComplete: false };
  if (assembly.volume.diverged.length > 0)
    return { census, findings: [...checkMembership(census)], isComplete: false };
  const signs = new MemberSigns(assembly.volume);
  const ofDevices = [...checkDevices(census), ...(await scanInodes(census, signs))];
  ofDevices.unshift(...checkStores(census));
  if (ofDevices.some(({ code }) => code === "map-contradicted"))
    return { census, findings: ofDevices, isComplete: false };
  // Stale members are set aside before any file is judged, since they would make healthy files look damaged.
  const stale = assembly.stale.length > 0 ? [] : await judgeMembers(assembly, signs);
  if (stale.length > 0) return examine(setAside(assembly, stale), control);
  if (isBeyondRedundancy(assembly.volume)) return { census, findings: ofDevices, isComplete: false };
  return { census, findings: [...ofDevices, ...(await examineFiles(census))], isComplete: true };
}
