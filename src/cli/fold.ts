import type { Arguments } from "./arguments.js";
import type { OptionSpecs } from "./option-specs.js";

const SHOWN_OF_A_KIND = 5;

export const VERBOSE_OPTION: OptionSpecs = {
  verbose: { short: "v", describe: "On a terminal too, show every message of a kind" },
};

/** Keeps hundreds of like messages from burying the verdict. A file or a pipe gets them all. */
export class Fold {
  readonly #counts = new Map<string, number>();
  readonly #shown: number;

  constructor(
    args: Arguments,
    stream: NodeJS.WriteStream,
    private readonly say: (text: string) => void,
  ) {
    this.#shown = stream.isTTY && !args.has("verbose") ? SHOWN_OF_A_KIND : Number.POSITIVE_INFINITY;
  }

  /** `kind` completes "... and 95 more". */
  add(kind: string, text: string): void {
    const count = (this.#counts.get(kind) ?? 0) + 1;
    this.#counts.set(kind, count);
    if (count <= this.#shown) this.say(text);
  }

  /** Tells what was left out. */
  end(): void {
    for (const [kind, count] of this.#counts)
      if (count > this.#shown) this.say(`... and ${count - this.#shown} more ${kind}; -v shows all`);
    this.#counts.clear();
  }
}
