import type { ProblemKind, Reason } from "./kind.js";

/** Of pass 1. */
export const STORE_PROBLEMS = {
  "store-database-damaged": {
    describe: ({ reason }: Reason) => reason,
    repair: "build a new database from what is left, and keep the old one as md/osd.db.damaged",
    stage: "stores",
    holds: "volume",
  },
} satisfies Record<string, ProblemKind>;

/** Of pass 2. */
export const DATA_FILE_PROBLEMS = {
  "store-file-unreadable": {
    describe: ({ what }: { what: string }) => `the host cannot read the data file of ${what}`,
    noRepair: "fix its permissions or the host's file system, or move it out of dfiles/, then check again",
    holds: "inode",
  },
} satisfies Record<string, ProblemKind>;
