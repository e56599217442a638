import type { ProblemKind, Reason } from "./kind.js";

const onInode = { stage: "inodes", holds: "inode" } as const;
type Layout = { kind: string };

export const INODE_PROBLEMS = {
  "store-row-missing": {
    describe: ({ what }: { what: string }) => `${what} has no row in the store's database`,
    repair: "add the row",
    stage: "rows",
    preen: true,
    holds: "inode",
  },
  "store-file-foreign": {
    describe: ({ what }: { what: string }) => `the data file of ${what} is not a plain file`,
    noRepair: "something else has put it there: move it out of dfiles/, then check again",
    holds: "inode",
  },
  "component-missing": {
    describe: ({ reason }: Reason) => `its component object ${reason}`,
    repair: "rebuild it",
    stage: "components",
    preen: true,
    holds: "inode",
  },
  "component-lost": {
    describe: ({ reason }: Reason) => `its component object ${reason}, and no mirror or parity has its data`,
    repair: "complete it, so that the lost part reads as zeros",
    discards: true,
    stage: "components",
    holds: "inode",
  },
  "component-short": {
    describe: ({ length, longest, isMirrored }: { length: bigint; longest: bigint; isMirrored: boolean }) =>
      `its component object has ${length} bytes, and ${isMirrored ? "a mirror has" : "parity shows that it had"} ${longest}`,
    repair: "restore the rest",
    stage: "components",
    preen: true,
    holds: "inode",
  },
  "component-outdated": {
    describe: ({ isUndecided }: { isUndecided: boolean }) =>
      isUndecided
        ? "its component belongs to another version than the others, and nothing can tell which is right"
        : "its component belongs to another version than the inode describes",
    repair: "overwrite it from a mirror or parity",
    basis: "guess",
    discards: true,
    stage: "components",
    holds: "inode",
  },
  "component-stray": {
    describe: ({ length }: { length: bigint }) =>
      `${length} bytes lie on a device that its layout does not use`,
    note: true,
  },
  "inode-mirrors-differ": {
    describe: ({ state, chosen, reason }: Reason & { state: string; chosen: string }) =>
      `this copy of the inode ${state}; that of ${chosen} is chosen: ${reason}`,
    repair: "copy the chosen one",
    stage: "copies",
    holds: "inode",
  },
  "inode-missing": {
    describe: ({ guess }: { guess: string }) => `the object has no inode; it seems to be ${guess}`,
    repair: "give it one, with root as its owner",
    basis: "guess",
    ...onInode,
  },
  "inode-damaged": {
    describe: () => "the inode is damaged, and its backup is valid",
    repair: "restore it from its backup",
    discards: true,
    ...onInode,
  },
  "spares-used": {
    describe: ({ used }: { used: number }) =>
      `inodes that are read from their backups, since their primary device is missing: ${used}`,
    note: true,
  },
  "spares-lacking": {
    describe: ({ lacking, inodes }: { lacking: number; inodes: number }) =>
      `${lacking} of ${inodes} inodes have no up-to-date backup inode, and would not survive the loss of their device. exofs protect adds them`,
    note: true,
  },
  "offsets-wrap": {
    describe: ({ isWrapped }: { isWrapped: boolean }) =>
      isWrapped
        ? "the driver has wrapped its offsets at 4 GiB: what belongs past that lies over the start of its components"
        : "it has more than 4 GiB on one device, where the driver wraps offsets: Linux will misread it",
    note: true,
  },
  "inode-wrong-length": {
    describe: ({ length }: { length: number }) => `the inode has ${length} bytes, not 64`,
    repair: "keep what is there and complete it",
    basis: "guess",
    discards: true,
    ...onInode,
  },
  "inode-wrong-type": {
    describe: ({ mode, guess }: { mode: number; guess: string }) =>
      `the mode 0${mode.toString(8)} does not fit: it seems to be ${guess}`,
    repair: "set that type, with safe permissions",
    basis: "guess",
    discards: true,
    ...onInode,
  },
  "inode-wrong-size": {
    describe: ({ size, type, right }: { size: bigint; type: string; right: bigint }) =>
      `a ${type} cannot have the size ${size}; its data ends at ${right}`,
    repair: "set that size",
    basis: "guess",
    discards: true,
    ...onInode,
  },
  "inode-unused-set": {
    describe: () =>
      "the inode's flags, padding or unused device number bits, which no driver sets, are not zero",
    repair: "clear them",
    preen: true,
    ...onInode,
  },
  "data-past-size": {
    describe: ({ size, end }: { size: bigint; end: bigint }) =>
      `the size is ${size}, but there is data up to ${end}`,
    repair: "grow the file to hold it",
    basis: "guess",
    discards: true,
    ...onInode,
  },
  "symlink-damaged": {
    describe: ({ size, target }: { size: bigint; target: string }) =>
      `the symlink's size, ${size}, and its target do not agree; the likely target is ${target}`,
    repair: "make that the target",
    basis: "guess",
    discards: true,
    ...onInode,
  },
  "symlink-stray-data": {
    describe: ({ end }: { end: bigint }) =>
      `the symlink has its target in the inode, and ${end} bytes of data besides`,
    noRepair: "a symlink cannot grow, and truncating the data would lose it. Linux never reads it",
  },
  "layout-unknown": {
    describe: ({ kind, id }: Layout & { id: number }) => `its ${kind} layout has the unknown function ${id}`,
    noRepair: "nothing here knows where its data lies, so it is never altered",
    holds: "inode",
  },
  "layout-damaged": {
    describe: ({ kind, reason }: Layout & Reason) => `its ${kind} layout is damaged (${reason})`,
    repair: "remove it, since the data fits the table's map",
    basis: "guess",
    discards: true,
    stage: "copies",
    holds: "inode",
  },
  "layout-mirrors-differ": {
    describe: ({ kind, chosen }: Layout & { chosen: string }) =>
      `this copy of its ${kind} layout differs from that of ${chosen}, which is chosen`,
    repair: "copy the chosen one",
    stage: "copies",
    holds: "inode",
  },
  "layout-explicit": {
    describe: ({ kind }: Layout) =>
      `its ${kind} layout is explicit: that is valid, but Linux will not open it`,
    note: true,
  },
  "metadata-copies-differ": {
    describe: ({ offset, reason }: Reason & { offset: bigint }) =>
      `its mirrors or parity disagree at byte ${offset}: ${reason}`,
    repair: "make them agree",
    discards: true,
    stage: "redundancy",
    preen: true,
    holds: "inode",
  },
} satisfies Record<string, ProblemKind>;
