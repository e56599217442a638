import type { FileType } from "../format/file-type.js";
import type { Fscb } from "../format/fscb.js";
import type { JobControl } from "../util/progress.js";
import type { Assembly } from "../volume/members/assemble.js";
import { examine } from "./examine.js";
import { Paths } from "./paths.js";
import { type Problem, problemOf } from "./problem.js";
import { trueFscb } from "./repairs/counters.js";

export { type Problem, standsInTheWay } from "./problem.js";

/** What a check learns of a volume. This is all that other jobs take from it. */
export interface Inventory {
  /** With the stale members set aside. */
  assembly: Assembly;
  /** Without their paths. */
  problems: Problem[];
  /** False if the check could not judge the files. */
  isComplete: boolean;
  inodes: number;
  dataBytes: number;
  /** With counters that are safe to mount with. */
  fscb: Fscb;
  namedTypeOf(ino: bigint): FileType;
  /** The link count that the names call for. */
  linksOf(ino: bigint): number;
  /** Whether a name refers to this number, which no current member has. */
  isDangling(ino: bigint): boolean;
  pathOf(ino: bigint): Promise<Buffer | undefined>;
}

/** It only reads. */
export async function takeInventory(assembly: Assembly, control: JobControl): Promise<Inventory> {
  const { census, findings, isComplete } = await examine(assembly, control);
  const { inodes, dataBytes, dangling } = census;
  const paths = new Paths(census);
  const danglingEntries = new Map(
    findings.filter(({ code }) => code === "entry-dangling").map(({ ino, entry }) => [ino, entry]),
  );
  return {
    assembly: census.assembly,
    problems: findings.map((found) => problemOf(found, undefined)),
    isComplete,
    inodes: inodes.count,
    dataBytes,
    fscb: trueFscb(census),
    namedTypeOf: inodes.namedTypeOf,
    linksOf: (ino) => Math.min(0xffff, census.linksOf(inodes.rowOf(ino))),
    isDangling: (ino) => dangling.has(ino),
    pathOf: (ino) => paths.of({ ino, entry: danglingEntries.get(ino) }),
  };
}
