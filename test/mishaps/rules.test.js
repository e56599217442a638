import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { COPY_RULES } from "../../src/volume/evidence/copy-rules.js";
import { decide } from "../../src/volume/evidence/decision.js";
import { MIRROR_RULES, ORIGIN_RULES } from "../../src/volume/evidence/inode-rules.js";
import { MEMBER_RULES } from "../../src/volume/evidence/member-rules.js";
import { LENGTH_RULES, PARITY_RULES } from "../../src/volume/evidence/truncation-rules.js";

const EVERY_LAG = { missedCommand: true, counterIsBehind: true, lacksNewest: true, keepsRemoved: true };
const OLDER = { ownLooksOlder: true };
const NEWER = { otherLooksOlder: true };

/**
 * By table: the facts of a plain case, and for each row, in order, a case and its outcome. Each case also has
 * evidence that later rows would go by, which the row must outrank.
 */
const CASES = {
  "Which members are current?": [
    MEMBER_RULES,
    { lineage: "same", differ: true, own: {}, other: {} },
    [
      [{ isNamedStale: true, isAccepted: true, other: EVERY_LAG }, NEWER, "stale, fact"],
      [{ isAccepted: true, isBeingResynced: true, lineage: "diverged" }, OLDER, "current, fact"],
      [{ isBeingResynced: true, other: EVERY_LAG }, NEWER, "stale, fact"],
      [{ lineage: "diverged", own: EVERY_LAG }, OLDER, "diverged, fact"],
      [{ lineage: "far behind", own: { missedCommand: true } }, NEWER, "stale, guess"],
      [{ own: { missedCommand: true }, wasMounted: true, differ: false }, NEWER, "stale, fact"],
      [{ wasMounted: true, own: { counterIsBehind: true } }, OLDER, "current, fact"],
      [{ own: { counterIsBehind: true } }, { looksLikeCrash: true }, "current, guess"],
      [{ own: { counterIsBehind: true }, other: EVERY_LAG }, NEWER, "stale, fact"],
      [{ other: { missedCommand: true }, own: { keepsRemoved: true } }, OLDER, "current, fact"],
      [{ own: { keepsRemoved: true } }, NEWER, "stale, fact"],
      [{ own: { lacksNewest: true } }, NEWER, "stale, fact"],
      [{ other: { lacksNewest: true } }, OLDER, "current, fact"],
      [{ differ: false }, OLDER, "current, fact"],
      [{}, OLDER, "stale, guess"],
      [{}, NEWER, "current, guess"],
      [{}, { ...OLDER, ...NEWER }, "diverged, guess"],
    ],
  ],
  "Which inode?": [
    ORIGIN_RULES,
    {},
    [
      [
        { hasPrimary: true, hasValidPrimary: true, hasValidBackup: true },
        { staleIsLater: true },
        "primary, fact",
      ],
      [{ hasValidBackup: true }, { staleIsLater: true }, "outdated, guess"],
      [{ hasPrimary: true, hasValidBackup: true }, { staleIsLater: true }, "backup, fact"],
      [{ hasPrimary: true }, {}, "primary, guess"],
      [{}, {}, "outdated, guess"],
    ],
  ],
  "Which mirror of an inode?": [
    MIRROR_RULES,
    {},
    [
      [{ isValid: true, hasUnusedFieldsClear: true }, { isLatest: true }, "kept, fact"],
      [{ hasUnusedFieldsClear: true, hasNamedType: true }, {}, "kept, fact"],
      [{ hasNamedType: true }, { isLatest: true }, "kept, fact"],
      [{}, { isLatest: true, holdsData: true }, "kept, guess"],
      [{}, { holdsData: true, hasMostVotes: true }, "kept, guess"],
      [{}, { hasMostVotes: true, endsWithData: true }, "kept, guess"],
      [{}, { endsWithData: true, isDriversCopy: true }, "kept, guess"],
      [{}, { isDriversCopy: true }, "kept, guess"],
    ],
  ],
  "Hole or truncation?": [
    LENGTH_RULES,
    { length: 10n, byJournal: 0n, onStaleMirror: 0n },
    [
      [{ byJournal: 11n, byBackupInode: 10n }, {}, "truncated, fact"],
      [{ byBackupInode: 11n }, {}, "truncated, fact"],
      [{ byBackupInode: 10n, onStaleMirror: 11n }, {}, "hole, fact"],
      [{ onStaleMirror: 11n }, {}, "truncated, guess"],
      [{ byJournal: 10n, onStaleMirror: 10n }, {}, "ask parity, fact"],
    ],
  ],
  "What does parity say of it?": [
    PARITY_RULES,
    { surplus: 1 },
    [
      [{ fitsZeros: true }, { liesInData: true, hasLostData: true }, "hole, fact"],
      [{ explainedBy: 1, surplus: 2 }, { followsHole: true }, "hole, guess"],
      [{ explainedBy: 1, surplus: 2 }, { bordersOnHole: true }, "truncated, fact"],
      [{ explainedBy: 2, surplus: 2, hasOneWrongUnit: true }, { bordersOnHole: true }, "hole, fact"],
      [{ explainedBy: 1 }, { bordersOnHole: true }, "truncated in doubt, guess"],
      [{ explainedBy: 1 }, { hasLostData: true }, "truncated, fact"],
      [{}, { hasLostData: true }, "lost, guess"],
      [{ surplus: 0, hasOtherTruncation: true }, { hasLostData: true }, "hole, guess"],
      [{ surplus: 0, hasOtherTruncation: true }, { liesInData: true }, "lost, guess"],
      [{ surplus: 0 }, { liesInData: true, followsHole: true }, "hole in doubt, guess"],
    ],
  ],
  "Which copy is right?": [
    COPY_RULES,
    {},
    [
      [{ hasBetterContent: true }, { fillsHole: true }, "driver, guess"],
      [{ hasEqual: true, hasBetterContent: true }, {}, "best, guess"],
      [{ hasBetterContent: true }, { restsOnZeros: true }, "content, fact"],
      [{}, { restsOnZeros: true, wasWrittenByLinux: true }, "stored, guess"],
      [{}, { endsInZeros: true, wasWrittenByLinux: true }, "best, guess"],
      [{}, { wasWrittenByLinux: true }, "best, guess"],
      [{}, {}, "best, fact"],
    ],
  ],
};

const manual = readFileSync(new URL("../../man/exofs-fsck.8", import.meta.url), "utf8");

describe.each(Object.entries(CASES))("%s", (question, [table, plain, cases]) => {
  test.each(cases.map((one, row) => [row + 1, ...one]))("row %i", (row, facts, hints, outcome) => {
    const decision = decide(table, { ...plain, ...facts }, hints);
    expect([table.indexOf(decision) + 1, `${decision.verdict}, ${decision.basis}`]).toEqual([row, outcome]);
  });

  test("every row has a case, and stands in exofs-fsck(8) with its basis", () => {
    const section = manual.split(`\n.Ss ${question}\\&\n`)[1].split("\n.El\n")[0];
    const inManual = section
      .split("\n.It\n")
      .slice(1)
      .map((item) => /\.Pq (fact|guess)/.exec(item)?.[1]);
    expect([cases.length, inManual]).toEqual([table.length, table.map(({ basis }) => basis)]);
  });
});
