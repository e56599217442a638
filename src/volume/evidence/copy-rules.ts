import { fact, guess, type Rule } from "./decision.js";

/** Facts about the best reading of a page on which mirrors or parity disagree. */
export interface ReadingFacts {
  /** As many stored copies agree with another reading, whose content is no worse. */
  hasEqual: boolean;
  /** Each other reading with as much support is an invalid directory or symlink, or names what does not exist. */
  hasBetterContent: boolean;
}

export interface ReadingHints {
  /** It puts data into a page that was never written, and that has zeros beside it. */
  fillsHole: boolean;
  /** It replaces stored bytes, and only pages of zeros support it. */
  restsOnZeros: boolean;
  /** It replaces stored data, and makes the file end in zeros. The inode may be old, and its size too large. */
  endsInZeros: boolean;
  /** Linux has written to the file since our tools last did. */
  wasWrittenByLinux: boolean;
}

/**
 * Which copy is right? The verdicts:
 * - "best": the reading that most copies agree with.
 * - "content": the reading whose content makes most sense.
 * - "driver": what Linux reads.
 * - "stored": the best reading, but keeping stored bytes that only zeros outvote.
 */
export const COPY_RULES: Rule<ReadingFacts, ReadingHints, "best" | "content" | "driver" | "stored">[] = [
  // Beside a hole the driver computes P and Q from stray bytes. They then agree on data that was never there.
  guess((_, hints) => hints.fillsHole, "driver", "beside a hole, nothing can tell"),
  guess(
    (facts) => facts.hasEqual,
    "best",
    "nothing can tell which is right, so Linux's reading is preferred",
  ),
  fact((facts) => facts.hasBetterContent, "content", "the content shows which is right"),
  // Pages that were never written, or were lost in a crash, agree with each other for free.
  guess((_, hints) => hints.restsOnZeros, "stored", "only zeros speak against it, so nothing can tell"),
  guess((_, hints) => hints.endsInZeros, "best", "nothing can tell whether the file's size is old"),
  guess((_, hints) => hints.wasWrittenByLinux, "best", "the others may have missed a write by Linux"),
  fact(() => true, "best", "the other devices agree with each other"),
];
