import type { OptionSpecs } from "../option-specs.js";
import { UNDO_OPTIONS } from "../undo-options.js";
import { JSON_OPTION, VOLUME_OPTIONS } from "../volume-options.js";

export const FSCK_OPTIONS: OptionSpecs = {
  no: { short: "n", describe: "Only report, with the devices open read-only. It overrules -p and -y" },
  preen: { short: "pa", describe: "Apply the repairs that lose nothing" },
  yes: { short: "y", describe: "Apply all repairs" },
  scrub: { describe: "Also read all data, and verify mirrors and parity" },
  ...UNDO_OPTIONS,
  ...JSON_OPTION,
  verbose: { short: "v", describe: "Name each pass as it starts, and show every problem of a kind" },
  force: { short: "f", describe: "Accepted for fsck(8): every check is a full one" },
  progress: {
    short: "C",
    value: "FD",
    optional: true,
    detached: /^-?\d+$/,
    describe: "Also write progress to this file descriptor, for fsck(8)",
  },
  interactive: { short: "r", describe: "Accepted for fsck(8): asking is the default" },
  ...VOLUME_OPTIONS,
};
