import type { OptionSpecs } from "../option-specs.js";
import { VOLUME_OPTIONS } from "../volume-options.js";

/** Of the commands that are about one file or directory. */
export const SUBJECT_OPTIONS: OptionSpecs = {
  path: { value: "P", describe: "The file or directory in the volume (default /)" },
  inode: { value: "N", describe: "The same, by its inode number" },
  ...VOLUME_OPTIONS,
};
