import type { LayoutOptions } from "../mkfs/layout.js";
import type { Arguments } from "./arguments.js";
import type { OptionSpecs } from "./option-specs.js";
import { raidLevel } from "./values.js";

/** Those that make a data map. */
export const LAYOUT_OPTIONS: OptionSpecs = {
  raid: { short: "r", value: "LEVEL", describe: "0 (default), 5 or 6; 4 with --force" },
  mirrors: { short: "m", value: "N", describe: "Extra copies of everything (default 0)" },
  "stripe-pages": { short: "s", value: "N", describe: "The stripe unit, in pages of 4 KiB (default 1)" },
  "group-width": { short: "g", value: "N", describe: "Columns in a stripe, parity included (default: all)" },
  "group-depth": { short: "t", value: "N", describe: "Stripes in one group before the next" },
};

export const layoutOptionsOf = (args: Arguments): LayoutOptions => ({
  raid: args.value("raid", raidLevel),
  mirrors: args.number("mirrors"),
  stripePages: args.number("stripe-pages"),
  groupWidth: args.number("group-width"),
  groupDepth: args.number("group-depth"),
});
