import { fact, guess, type Rule } from "./decision.js";

/** A backup inode, or the primary copy on a stale member, may be an earlier state. */
export type InodeOrigin = "primary" | "backup" | "outdated";

export interface OriginFacts {
  /** On a current member. */
  hasPrimary: boolean;
  hasValidPrimary: boolean;
  hasValidBackup: boolean;
}

/** Which inode? First, where it comes from. */
export const ORIGIN_RULES: Rule<OriginFacts, { staleIsLater: boolean }, InodeOrigin>[] = [
  // What Linux reads outranks what we added, so a backup inode that differs from it is the stale one.
  fact((facts) => facts.hasValidPrimary, "primary", "Linux reads it"),
  // Linux does not update backup inodes, so even a stale member may have a later one.
  guess((facts, hints) => !facts.hasPrimary && hints.staleIsLater, "outdated", "it is later than the backup"),
  fact((facts) => facts.hasValidBackup, "backup", "no primary copy is valid"),
  guess((facts) => facts.hasPrimary, "primary", "a damaged inode is better than an old one"),
  guess(() => true, "outdated", "no current member has one"),
];

export interface CopyFacts {
  isValid: boolean;
  hasUnusedFieldsClear: boolean;
  hasNamedType: boolean;
}

export interface CopyHints {
  isLatest: boolean;
  holdsData: boolean;
  hasMostVotes: boolean;
  endsWithData: boolean;
  isDriversCopy: boolean;
}

/** Second, which of the mirrors, if they differ. A row that holds for only some copies drops the others. */
export const MIRROR_RULES: Rule<CopyFacts, CopyHints, "kept">[] = [
  fact((facts) => facts.isValid, "kept", "it is whole and valid"),
  fact((facts) => facts.hasUnusedFieldsClear, "kept", "its unused fields are zero"),
  fact((facts) => facts.hasNamedType, "kept", "its type is that of its name"),
  guess((_, hints) => hints.isLatest, "kept", "it is the newer"),
  guess((_, hints) => hints.holdsData, "kept", "its size holds the data"),
  guess((_, hints) => hints.hasMostVotes, "kept", "most copies agree"),
  guess((_, hints) => hints.endsWithData, "kept", "its size is that of the data"),
  guess((_, hints) => hints.isDriversCopy, "kept", "nothing can tell, and the driver reads that one"),
];
