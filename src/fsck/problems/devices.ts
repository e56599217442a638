import type { ProblemKind, Reason } from "./kind.js";

const damage = { stage: "devices", holds: "volume" } as const;
const justReason = ({ reason }: Reason) => reason;

export const DEVICE_PROBLEMS = {
  "device-missing": {
    describe: ({ name, index, count }: { name: string; index: number; count: number }) =>
      `device ${index} of ${count} is missing (osdname ${name})`,
    noRepair: "absence is not damage: name it too, or rebuild it with exofs replace",
    holds: "volume",
  },
  "device-stranger": { describe: justReason, noRepair: "leave it out", holds: "volume" },
  "device-duplicate": { describe: justReason, noRepair: "name only the current one", holds: "volume" },
  "device-stale": {
    describe: justReason,
    repair: "bring it up to date from the others; what they have removed since goes to /lost+found",
    discards: true,
    noRepair: "name the current device instead; if there is none, leave this one out and use exofs replace",
    ...damage,
  },
  "generations-differ": {
    describe: () => "the members are of different moments, and have been accepted as they are",
    repair: "give them one generation",
    preen: true,
    ...damage,
  },
  "file-outdated": {
    describe: justReason,
    repair: "keep what is most likely current; check the file",
    basis: "guess",
  },
  "device-unfinished": {
    describe: ({ command }: { command: string }) => `${command} was stopped before it had finished`,
    noRepair: "run that command again",
    holds: "volume",
  },
  "not-unmounted": {
    describe: () => "the volume is mounted for writing, or was not unmounted cleanly",
    repair: "finish the mount's last commit, and clear away what followed it",
    stage: "journal",
    preen: true,
    holds: "volume",
  },
  "osdname-lost": {
    describe: ({ name }: { name: string }) =>
      `the device does not have the osdname that the table gives it, ${name}`,
    repair: "give it that name",
    ...damage,
  },
  "version-unknown": {
    describe: ({ version }: { version: number }) =>
      `the FSCB has format version ${version}; the newest known is 1`,
    noRepair: "every device says so, which looks like a newer format and not like damage",
    holds: "volume",
  },
  "fscb-damaged": { describe: justReason, repair: "write it anew", preen: true, ...damage },
  "fscb-lost": {
    describe: justReason,
    repair: "rebuild it from what the device holds",
    basis: "guess",
    discards: true,
    ...damage,
  },
  "table-damaged": { describe: justReason, repair: "write it anew", preen: true, ...damage },
  "table-differs": {
    describe: ({ holder, reason }: Reason & { holder: string }) =>
      `its device table differs from that of ${holder}, which is believed because ${reason}`,
    repair: "copy the believed table",
    discards: true,
    ...damage,
  },
  "table-wrong-identity": {
    describe: () => "the device table has an osdname or system ID by which the driver will not find a member",
    repair: "record the device's own",
    discards: true,
    ...damage,
  },
  "table-unusable": {
    describe: justReason,
    noRepair: "without a table nothing says where the data lies; name every device of the volume",
    holds: "volume",
  },
  "map-contradicted": {
    describe: ({ misplaced, inodes }: { misplaced: number; inodes: number }) =>
      `${misplaced} of ${inodes} inodes are not where the table's data map puts them`,
    noRepair: "repairs by a wrong map would destroy data",
    holds: "volume",
  },
  "stats-damaged": { describe: justReason, repair: "write it anew", preen: true, ...damage },
  "table-absent": {
    describe: () =>
      "version 1 without a device table: Linux 4.19 fails every read. mkfs.exofs --upgrade adds one",
    note: true,
  },
  "conversion-remains": {
    describe: ({ what }: { what: string }) =>
      `${what} is left from a conversion; mkfs.exofs --upgrade, either way, clears it`,
    note: true,
  },
  "map-unsupported": { describe: justReason, note: true },
} satisfies Record<string, ProblemKind>;
