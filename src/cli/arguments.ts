import { UsageError } from "../util/errors.js";
import type { Word } from "./getopt.js";
import { parseValue, parseWhole, type ValueSchema } from "./values.js";

/** What the user typed. Of an option that is given twice, the last value counts. */
export class Arguments {
  constructor(
    /** In the order typed. */
    readonly words: readonly Word[],
  ) {}

  get operands(): string[] {
    return this.all(undefined);
  }

  has(option: string): boolean {
    return this.words.some((word) => word.option === option);
  }

  /** Every value of the option. Without an option, the operands. */
  all(option: string | undefined): string[] {
    return this.words
      .filter((word) => word.option === option)
      .map(({ value }) => value)
      .filter((value) => value !== undefined);
  }

  text(option: string): string | undefined {
    return this.all(option).at(-1);
  }

  value<T>(option: string, schema: () => ValueSchema<T>): T | undefined {
    const text = this.text(option);
    return text === undefined ? undefined : parseValue(`--${option}`, text, schema());
  }

  whole(option: string, style?: { octal: boolean }): bigint | undefined {
    const text = this.text(option);
    return text === undefined ? undefined : parseWhole(option, text, style);
  }

  number(option: string): number | undefined {
    const value = this.whole(option);
    return value === undefined ? undefined : Number(value);
  }

  /** Refuses any of `others` beside `option`. */
  refuseBeside(option: string, others: readonly string[]): void {
    const clash = this.has(option) ? others.find((other) => this.has(other)) : undefined;
    if (clash) throw new UsageError(`--${clash} cannot be used with --${option}`);
  }
}
