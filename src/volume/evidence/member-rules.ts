import type { Lineage } from "../members/generations.js";
import { fact, guess, type Rule } from "./decision.js";

/** What shows that one member is behind another. */
export interface Lag {
  /** By its generation, its event count or its journal. */
  missedCommand: boolean;
  /** It lacks objects with numbers that its own counter has not handed out yet. */
  counterIsBehind: boolean;
  /** It lacks the highest inode numbers, which most members have. */
  lacksNewest: boolean;
  /** It has objects that have lost their names, and that the other has removed. */
  keepsRemoved: boolean;
}

export interface MemberFacts {
  isNamedStale: boolean;
  isAccepted: boolean;
  isBeingResynced: boolean;
  lineage: Lineage;
  wasMounted: boolean;
  /** Their objects or inodes differ by more than one lost component would explain. */
  differ: boolean;
  own: Lag;
  other: Lag;
}

export interface MemberHints {
  /** Linux has crashed, and each of the two has a few changes that the other lacks. */
  looksLikeCrash: boolean;
  /** By an earlier ctime, the lack of Linux's marks, or being on the smaller side. */
  ownLooksOlder: boolean;
  otherLooksOlder: boolean;
}

export type MemberState = "current" | "stale" | "diverged";

/** Which members are current? The table judges one member against one other, and is asked for every pair. */
export const MEMBER_RULES: Rule<MemberFacts, MemberHints, MemberState>[] = [
  fact((facts) => facts.isNamedStale, "stale", "it was named with --stale"),
  fact((facts) => facts.isAccepted, "current", "the owner accepts the members as they are"),
  fact((facts) => facts.isBeingResynced, "stale", "bringing it up to date was interrupted"),
  fact(({ lineage }) => lineage === "diverged", "diverged", "have each had changes of their own"),
  guess(({ lineage }) => lineage === "far behind", "stale", "its generation is older than all that are kept"),
  fact(({ own }) => own.missedCommand, "stale", "it has missed a mount or another change by these tools"),
  fact((facts) => facts.wasMounted, "current", "the journal accounts for what differs"),
  guess((_, hints) => hints.looksLikeCrash, "current", "what differs was being written when Linux crashed"),
  fact(({ own }) => own.counterIsBehind, "stale", "it lacks objects that are newer than its inode counter"),
  fact(({ other }) => other.missedCommand || other.counterIsBehind, "current", "the other is behind"),
  fact(({ own }) => own.keepsRemoved, "stale", "it has objects that the others have removed"),
  // Inode numbers only grow, so a member that lacks the highest ones has missed their creation.
  fact(({ own }) => own.lacksNewest, "stale", "it lacks the newest objects"),
  fact(({ other }) => other.keepsRemoved || other.lacksNewest, "current", "the other's objects are older"),
  fact((facts) => !facts.differ, "current", "they agree, whatever the hints say"),
  guess((_, hints) => hints.ownLooksOlder && !hints.otherLooksOlder, "stale", "its files look older"),
  guess((_, hints) => hints.otherLooksOlder && !hints.ownLooksOlder, "current", "its files look newer"),
  guess(() => true, "diverged", "differ, and nothing can tell which is older"),
];
