/**
 * Repairs run stage by stage, with a new check in between, so each can rely on the stages before it.
 * Redundancy is used before anything is guessed, and names are counted only once all can be read.
 */
export const STAGES = [
  "stores",
  "devices",
  "journal",
  "counters",
  "rows",
  "components",
  "copies",
  "redundancy",
  "inodes",
  "sizes",
  "chunks",
  "entries",
  "orphans",
  "tree",
  "links",
  "data",
] as const;

export type Stage = (typeof STAGES)[number];

export interface ProblemKind {
  describe(facts: never): string;
  /** A note is no damage, and does not change the exit code. */
  note?: true;
  /** What the repair does, or, for a finding without one, why none is safe. */
  repair?: string;
  noRepair?: string;
  stage?: Stage;
  /** The repair loses nothing, so -p applies it. */
  preen?: true;
  /** The finding, or the result of its repair, rests on hints. -p never applies such a repair. */
  basis?: "guess";
  /** The repair overwrites or removes stored bytes that no other device has, so they are saved first. */
  discards?: true;
  /** While this problem remains, later repairs are held back: on the whole volume, or on the same inode. */
  holds?: "volume" | "inode";
}

export interface Reason {
  reason: string;
}
