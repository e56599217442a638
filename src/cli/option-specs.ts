export interface OptionSpec {
  describe: string;
  /** One letter for each short form. */
  short?: string;
  /** The placeholder of the option's value, if it takes one. */
  value?: string;
  /** The value may be left out, so it counts only after "=", or joined to the short form. */
  optional?: boolean;
  /** An optional value is also taken from the next word, if that looks like this. */
  detached?: RegExp;
}

export type OptionSpecs = Record<string, OptionSpec>;
