import type { ProblemKind, Reason } from "./kind.js";

const onChunk = { stage: "chunks", holds: "inode" } as const;
const onEntry = { stage: "entries", preen: true } as const;
const reconnect = { repair: "give it a name in /lost+found", stage: "orphans", preen: true } as const;

export const DIRECTORY_PROBLEMS = {
  "directory-wrong-size": {
    describe: ({ size, end }: { size: bigint; end: bigint }) =>
      `the directory's size is ${size}, and its chunks end at ${end}`,
    repair: "make the size and the objects end there",
    stage: "sizes",
    preen: true,
    holds: "inode",
  },
  "directory-hole": {
    describe: ({ start, end }: { start: bigint; end: bigint }) =>
      `the directory has a hole from ${start} to ${end}`,
    repair: "fill it with empty chunks",
    ...onChunk,
  },
  "directory-unreadable": {
    describe: () => "a part of the directory is on a missing device",
    noRepair: "name the missing devices too",
    holds: "inode",
  },
  "chunk-damaged": {
    describe: ({ offset, reason, names }: Reason & { offset: bigint; names: number }) =>
      `the chunk at ${offset} is damaged (${reason}); names that can be saved: ${names}`,
    repair: "write it anew with those",
    basis: "guess",
    discards: true,
    ...onChunk,
  },
  "dots-missing": {
    describe: () => 'the directory does not start with "." and ".."',
    repair: "put them first",
    basis: "guess",
    discards: true,
    ...onChunk,
  },
  "dot-wrong": {
    describe: ({ ino }: { ino: bigint }) => `"." names inode ${ino}`,
    repair: "correct it",
    ...onEntry,
  },
  "entry-stray-dots": {
    describe: () => "this name may stand only at the start of a directory",
    repair: "remove the entry",
    ...onEntry,
  },
  "entry-duplicate": {
    describe: () => "the name stands twice in its directory",
    repair: "add #INODE to the second",
    ...onEntry,
  },
  "entry-dangling": {
    describe: () => "the name's object is gone",
    repair: "remove the name",
    discards: true,
    stage: "entries",
  },
  "entry-wrong-type": {
    describe: ({ named, actual }: { named: string; actual: string }) =>
      `the entry says ${named}, but the inode is a ${actual}`,
    repair: "correct the entry",
    ...onEntry,
  },
  "entry-untyped": { describe: () => "the entry gives no file type, which Linux accepts", note: true },
} satisfies Record<string, ProblemKind>;

export const CONNECTIVITY_PROBLEMS = {
  "root-missing": {
    describe: () => "the root directory is gone",
    repair: "make an empty one",
    stage: "components",
    holds: "volume",
  },
  orphan: { describe: ({ type }: { type: string }) => `a ${type} has no name`, ...reconnect },
  "orphan-empty": {
    describe: () => "an object has no name and holds nothing",
    repair: "remove it",
    stage: "orphans",
    preen: true,
  },
  "directory-loop": {
    describe: () => "the directory is its own ancestor, and cannot be reached from the root",
    ...reconnect,
  },
  "directory-linked-twice": {
    describe: () => "this is a second name of a directory",
    repair: "remove this name",
    basis: "guess",
    discards: true,
    stage: "tree",
  },
  "parent-wrong": {
    describe: ({ named, parent }: { named: bigint; parent: bigint }) =>
      `".." names inode ${named}, but the parent is ${parent}`,
    repair: "correct it",
    stage: "tree",
    preen: true,
  },
} satisfies Record<string, ProblemKind>;

export const COUNT_PROBLEMS = {
  "link-count-wrong": {
    describe: ({ links, actual }: { links: number; actual: number }) =>
      `the link count is ${links}, and should be ${actual}`,
    repair: "correct it",
    stage: "links",
    preen: true,
  },
  "link-count-high": {
    describe: ({ links }: { links: number }) => `it has ${links} links; Linux adds none beyond 32000`,
    note: true,
  },
  "nextid-too-low": {
    describe: ({ source, nextId, highest }: { source: string; nextId: bigint; highest: bigint }) =>
      `the ${source} gives ${nextId} as the next inode number, but those up to ${highest} are taken: Linux would destroy a file`,
    repair: "raise it",
    stage: "counters",
    preen: true,
  },
  "nextid-too-high": {
    describe: ({ source, nextId }: { source: string; nextId: bigint }) =>
      `the ${source} gives ${nextId} as the next inode number, which no volume reaches`,
    repair: "lower it to the first free one",
    stage: "counters",
    preen: true,
  },
} satisfies Record<string, ProblemKind>;

type Stripe = Reason & { stripe: bigint; offset: bigint };

export const DATA_PROBLEMS = {
  "mirror-mismatch": {
    describe: ({ stripe, offset, reason }: Stripe) =>
      `the copies of stripe ${stripe} (byte ${offset}) differ: ${reason}`,
    repair: "make them agree",
    discards: true,
    stage: "data",
    preen: true,
  },
  "parity-mismatch": {
    describe: ({ stripe, offset, reason }: Stripe) =>
      `the parity of stripe ${stripe} (byte ${offset}) does not match: ${reason}`,
    repair: "make them agree",
    discards: true,
    stage: "data",
    preen: true,
  },
  "data-unreadable": {
    describe: ({ reason }: Reason) => `its data cannot be read: ${reason}`,
    repair: "write those bytes anew from a mirror or parity",
    noRepair: "the device is failing: exofs replace --old moves off it, and exofs extract saves the files",
    stage: "redundancy",
    holds: "inode",
  },
} satisfies Record<string, ProblemKind>;
