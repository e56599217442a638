import { fact, guess, type Rule } from "./decision.js";

/** Of the best reading of a page on which mirrors or parity disagree. */
export interface ReadingFacts {
  /** Another reading has as many stored copies for it, and content that is no worse. */
  hasEqual: boolean;
  /** The readings that have as many copies for them are no valid directory or symlink, or name what is not there. */
  hasBetterContent: boolean;
}

export interface ReadingHints {
  /** It puts data into a page that was never written, and that has zeros beside it. */
  fillsHole: boolean;
  /** Stored bytes would give way to pages of zeros. */
  restsOnZeros: boolean;
  /** Stored data would give way, and the file would end in zeros: its inode may be old, and too large. */
  endsInZeros: boolean;
  /** Linux has written to the file since our tools last did. */
  wasWrittenByLinux: boolean;
}

/**
 * Which copy is right? "best" is the reading that most copies agree with, and "content" the one that makes most
 * sense. "driver" is what Linux reads. "stored" is the best one, with the bytes that only zeros outvote.
 */
export const COPY_RULES: Rule<ReadingFacts, ReadingHints, "best" | "content" | "driver" | "stored">[] = [
  // There the driver computes P and Q from stray bytes. They then agree on data that was never there.
  guess((_, hints) => hints.fillsHole, "driver", "beside a hole, nothing can tell"),
  guess((facts) => facts.hasEqual, "best", "nothing can tell which is right, so Linux's reading is kept"),
  fact((facts) => facts.hasBetterContent, "content", "the content shows which is right"),
  // Pages that were never written, or were lost in a crash, agree with each other for free.
  guess((_, hints) => hints.restsOnZeros, "stored", "only zeros speak against it, so nothing can tell"),
  guess((_, hints) => hints.endsInZeros, "best", "nothing can tell whether the file's size is old"),
  guess((_, hints) => hints.wasWrittenByLinux, "best", "the others may have missed a write by Linux"),
  fact(() => true, "best", "the other devices agree with each other"),
];
