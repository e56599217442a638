import * as z from "zod/mini";
import { UsageError } from "../util/errors.js";

/** Turns an option's text into its value. Its message goes between the option's name and the text. */
export type ValueSchema<T> = z.ZodMiniType<T, string>;

export function parseValue<T>(option: string, text: string, schema: ValueSchema<T>): T {
  const parsed = schema.safeParse(text);
  if (parsed.success) return parsed.data;
  throw new UsageError(`${option} ${parsed.error.issues[0]?.message}, not "${text}"`);
}

const matching = <T>(pattern: RegExp, error: string, convert: (text: string) => T): ValueSchema<T> =>
  z.pipe(z.string().check(z.regex(pattern, { error })), z.transform(convert));

/** With `octal`, a leading 0 counts as it does for strtoll. */
const toBigInt = (text: string, octal: boolean) =>
  BigInt(octal && /^0[0-7]+$/.test(text) ? `0o${text}` : text);

/** Decimal or 0x hexadecimal. */
export function parseWhole(option: string, text: string, { octal = false } = {}): bigint {
  const whole = matching(/^(\d+|0x[\da-f]+)$/i, "needs a whole number", (digits) => toBigInt(digits, octal));
  const fits = z.refine<bigint>((value) => value < 2n ** 64n, { error: "needs a number that fits 64 bits" });
  return parseValue(`--${option}`, text, whole.check(fits));
}

/** The highest number is no ID: to Linux it means "leave it as it is". */
export const userOrGroupId = (): ValueSchema<number> =>
  matching(/^\d+$/, "needs a user or group ID", Number).check(
    z.refine((value) => value < 2 ** 32 - 1, { error: "needs an ID that fits 32 bits" }),
  );

const SIZE = /^(?:\d+|0x[\da-f]+|(\d+)(?:\.(\d+))? ?([KMGTP])(?:i?B)?)$/i;

/** In bytes. A bare number counts MiB, and the units are powers of 1024. */
export const capacity = (): ValueSchema<bigint> =>
  matching(SIZE, "needs a whole number of MiB, or a size such as 10G", (text) => {
    const [, whole, fraction = "", unit] = SIZE.exec(text.toUpperCase()) ?? [];
    if (!unit) return toBigInt(text, true) << 20n;
    const scale = 1024n ** BigInt("KMGTP".indexOf(unit) + 1);
    return (BigInt(whole + fraction) * scale) / 10n ** BigInt(fraction.length);
  });

/** 5 or raid5. `planLayout` checks that there is such a level. */
export const raidLevel = (): ValueSchema<number> =>
  matching(/^((raid-?)?\d+|0x[\da-f]+)$/i, "needs a whole number, such as 5 or raid5", (text) =>
    Number(text.replace(/^raid-?/i, "")),
  );

export const seconds = (): ValueSchema<number> =>
  z.pipe(z.string(), z.transform<string, number>(Number)).check(
    z.refine((value) => value > 0 && value <= 86400, {
      error: "needs a number of seconds, above 0 and up to 86400",
    }),
  );

export const fileDescriptor = (): ValueSchema<number> =>
  matching(/^-?\d+$/, "needs a file descriptor", Number);

export const oneOf = <T extends string>(names: readonly T[]): ValueSchema<T> =>
  z.literal(names, { error: `is ${names.join(" or ")}` });
