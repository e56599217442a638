import { fact, guess, type Rule } from "./decision.js";

/** Of a column whose components end before the file's size says. */
export interface LengthFacts {
  length: bigint;
  /** What each record of ours, and a stale mirror, shows that it had at least. */
  byBackupInode: bigint | undefined;
  byJournal: bigint;
  onStaleMirror: bigint;
}

/** Hole or truncation? First by what else knows the length. A current mirror that goes on is simply read instead. */
export const LENGTH_RULES: Rule<LengthFacts, unknown, "truncated" | "hole" | "ask parity">[] = [
  fact(({ length, byJournal }) => length < byJournal, "truncated", "the mount had made it longer"),
  fact(({ length, byBackupInode = 0n }) => length < byBackupInode, "truncated", "it was recorded as longer"),
  fact(({ byBackupInode }) => byBackupInode !== undefined, "hole", "it was recorded as no longer"),
  guess(({ length, onStaleMirror }) => length < onStaleMirror, "truncated", "an older copy goes on"),
  fact(() => true, "ask parity", "nothing has recorded its length"),
];

/** Of one page of a stripe, in which some components have ended. */
export interface ParityFacts {
  /** How many parity units are left over, beside those that stand in for lost ones. */
  surplus: number;
  fitsZeros: boolean;
  /** Parity fits if so many of the absent units are taken from it, and no other choice of as many does. */
  explainedBy: number | undefined;
  /** A unit that counts as lost in this stripe is itself truncated. */
  hasOtherTruncation: boolean;
}

export interface ParityHints {
  /** An absent unit lies between stored data, where a hole is the less likely cause. */
  liesInData: boolean;
  /** That is so, or parity could be that of data that is gone. */
  hasLostData: boolean;
  /** A hole ends within the stripe. There the driver computes parity from stray bytes. */
  followsHole: boolean;
  /** What parity gives back borders on a hole. */
  bordersOnHole: boolean;
}

export type PageState = "hole" | "hole in doubt" | "truncated" | "truncated in doubt" | "lost";

/** Then by parity. What is "lost" is truncated, and parity cannot give it back. */
export const PARITY_RULES: Rule<ParityFacts, ParityHints, PageState>[] = [
  fact((facts) => facts.fitsZeros, "hole", "parity is right as it is"),
  guess(({ surplus }, hints) => surplus > 0 && hints.followsHole, "hole", "the driver leaves such parity"),
  fact(({ explainedBy = Infinity, surplus }) => explainedBy < surplus, "truncated", "P and Q agree on it"),
  guess((_, hints) => hints.bordersOnHole, "truncated in doubt", "a wrong byte beside a hole looks the same"),
  fact(({ explainedBy }) => explainedBy !== undefined, "truncated", "parity has bytes that only it can hold"),
  guess(({ surplus }, hints) => surplus > 0 && hints.hasLostData, "lost", "more is gone than parity covers"),
  guess((_, hints) => !hints.liesInData, "hole", "it borders on a hole or on zeros"),
  guess((facts) => facts.surplus < 0 || facts.hasOtherTruncation, "lost", "other units are gone too"),
  guess(() => true, "hole in doubt", "it lies between data, and no parity is left to tell"),
];
