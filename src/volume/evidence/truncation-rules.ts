import { fact, guess, type Rule } from "./decision.js";

/** Facts about a column whose components end earlier than the file's size needs. */
export interface LengthFacts {
  length: bigint;
  /** The length that it had at least, by the backup inode, by the journal, and by a stale mirror. */
  byBackupInode: bigint | undefined;
  byJournal: bigint;
  onStaleMirror: bigint;
}

/** Hole or truncation? First, by the records of its length. A current mirror that is longer is simply read instead. */
export const LENGTH_RULES: Rule<LengthFacts, unknown, "truncated" | "hole" | "ask parity">[] = [
  fact(({ length, byJournal }) => length < byJournal, "truncated", "the mount had made it longer"),
  fact(({ length, byBackupInode = 0n }) => length < byBackupInode, "truncated", "it was recorded as longer"),
  fact(({ byBackupInode }) => byBackupInode !== undefined, "hole", "it was recorded as no longer"),
  guess(({ length, onStaleMirror }) => length < onStaleMirror, "truncated", "an older copy goes on"),
  fact(() => true, "ask parity", "nothing has recorded its length"),
];

/** Facts about one page of a stripe, in which some components have already ended. */
export interface ParityFacts {
  /** How many parity units are left after those that rebuild lost units. Negative if too many are lost. */
  surplus: number;
  /** Parity is right if the absent units are zeros. */
  fitsZeros: boolean;
  /** Parity is right if this many absent units are rebuilt from it, and the evidence singles them out. */
  explainedBy: number | undefined;
  /** P and Q fit zeros in the absent units, but for one stored unit. */
  hasOneWrongUnit: boolean;
  /** A unit that counts as lost in this stripe is itself truncated. */
  hasOtherTruncation: boolean;
}

export interface ParityHints {
  /** An absent unit lies between stored data, where a hole is the less likely cause. */
  liesInData: boolean;
  /** Either `liesInData`, or the parity could be that of data that is gone. */
  hasLostData: boolean;
  /** A hole ends within the stripe. There the driver computes parity from stray bytes. */
  followsHole: boolean;
  /** What parity gives back borders on a hole. */
  bordersOnHole: boolean;
}

export type PageState = "hole" | "hole in doubt" | "truncated" | "truncated in doubt" | "lost";

/** Second, by parity. "lost" means truncated, and beyond what parity can rebuild. */
export const PARITY_RULES: Rule<ParityFacts, ParityHints, PageState>[] = [
  fact((facts) => facts.fitsZeros, "hole", "parity is right as it is"),
  guess(({ surplus }, hints) => surplus > 0 && hints.followsHole, "hole", "the driver leaves such parity"),
  fact(({ explainedBy = Infinity, surplus }) => explainedBy < surplus, "truncated", "P and Q agree on it"),
  // Two truncated units would explain any damage, so one wrong unit is the better explanation.
  fact((facts) => facts.hasOneWrongUnit, "hole", "P and Q agree that a stored unit is wrong"),
  guess((_, hints) => hints.bordersOnHole, "truncated in doubt", "a wrong byte beside a hole looks the same"),
  fact(({ explainedBy }) => explainedBy !== undefined, "truncated", "parity has bytes that only it can hold"),
  guess(({ surplus }, hints) => surplus > 0 && hints.hasLostData, "lost", "more is gone than parity covers"),
  guess((_, hints) => !hints.liesInData, "hole", "it borders on a hole or on zeros"),
  guess((facts) => facts.surplus < 0 || facts.hasOtherTruncation, "lost", "other units are gone too"),
  guess(() => true, "hole in doubt", "it lies between data, and no parity is left to tell"),
];
