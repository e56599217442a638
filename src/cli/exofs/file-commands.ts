import type { Command, CommandGroup } from "../command.js";
import { VERBOSE_OPTION } from "../fold.js";
import { LAYOUT_OPTIONS } from "../layout-options.js";
import type { OptionSpecs } from "../option-specs.js";
import { JSON_OPTION } from "../volume-options.js";
import { SUBJECT_OPTIONS } from "./subject-options.js";

const KIND_OPTIONS: OptionSpecs = {
  file: { describe: "The attribute for the data of regular files" },
  directory: { describe: "The attribute for directories and symlinks" },
};

const layoutCommands: Record<string, Command> = {
  get: {
    summary: "Show the layout attributes of a file or directory",
    usage: ["[--path P] [options] DEVICE..."],
    options: { ...JSON_OPTION, ...SUBJECT_OPTIONS },
    run: async (args, terminal) => (await import("./layout.js")).runGet(args, terminal),
  },
  set: {
    summary: "Set a layout attribute; by default the one that places the inode's own bytes",
    usage: [
      "--window N [--path P] [options] DEVICE...",
      "--devices LIST --force [--path P] [options] DEVICE...",
    ],
    options: {
      window: { value: "N", describe: "A moving window of this many devices" },
      devices: { value: "LIST", describe: "An explicit layout on these devices of the table, such as 2,0,1" },
      ...LAYOUT_OPTIONS,
      ...KIND_OPTIONS,
      force: { describe: "Allow an explicit layout, with which Linux will not open the inode" },
      ...SUBJECT_OPTIONS,
    },
    run: async (args, terminal) => (await import("./layout.js")).runSet(args, terminal),
  },
  clear: {
    summary: "Remove a layout attribute; by default both",
    usage: ["[--path P] [options] DEVICE..."],
    options: { ...KIND_OPTIONS, ...SUBJECT_OPTIONS },
    run: async (args, terminal) => (await import("./layout.js")).runClear(args, terminal),
  },
};

export const fileCommands: Record<string, Command | CommandGroup> = {
  info: {
    summary: "Describe a volume, or one inode and where its data lies",
    usage: ["[--path P | --inode N] [options] DEVICE..."],
    options: { ...JSON_OPTION, ...SUBJECT_OPTIONS },
    run: async (args, terminal) => (await import("./info.js")).runInfo(args, terminal),
  },
  ls: {
    summary: "List a directory",
    usage: ["[-l] [-R] [--path P] [options] DEVICE..."],
    options: {
      long: { short: "l", describe: "Also the mode, links, owner, size and modification time" },
      recursive: { short: "R", describe: "The directory itself and everything below it" },
      json: { describe: "Print one line of JSON for each path" },
      ...VERBOSE_OPTION,
      ...SUBJECT_OPTIONS,
    },
    run: async (args, terminal) => (await import("./ls.js")).runList(args, terminal),
  },
  cat: {
    summary: "Write a file to standard output",
    usage: ["--path P [options] DEVICE..."],
    options: SUBJECT_OPTIONS,
    run: async (args, terminal) => (await import("./cat.js")).runCat(args, terminal),
  },
  extract: {
    summary: "Copy files to a folder or a tar archive, also from a damaged volume",
    usage: ["--to DIR [options] DEVICE...", "--tar FILE [options] DEVICE..."],
    options: {
      to: { value: "DIR", describe: "The folder to fill" },
      tar: { value: "FILE", describe: "The pax archive to write; - for standard output" },
      orphans: { describe: "Also take what has no name, as lost+found/#INODE" },
      force: { describe: "Replace files that exist" },
      ...VERBOSE_OPTION,
      ...JSON_OPTION,
      ...SUBJECT_OPTIONS,
    },
    run: async (args, terminal) => (await import("./extract.js")).runExtract(args, terminal),
  },
  layout: {
    summary: "Get, set or clear the layout attributes of a file or directory",
    commands: layoutCommands,
  },
};
