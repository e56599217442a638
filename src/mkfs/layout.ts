import * as z from "zod/mini";
import {
  type DataMap,
  dataMap,
  dataMapFault,
  driverLimits,
  RAID_LEVELS,
  raidAlgorithmOf,
  SINGLE_DEVICE_MAP,
} from "../format/data-map.js";
import { PAGE } from "../format/ids.js";
import { UsageError } from "../util/errors.js";

const wholeNumber = (what: string, least: number, fallback: number) => {
  const error = `${what} must be a whole number from ${least} to ${2 ** 32 - 1}`;
  return z._default(z.uint32({ error }).check(z.gte(least, { error })), fallback);
};

const layoutOptions = z.object({
  raid: z._default(z.literal(RAID_LEVELS, { error: "the RAID level must be 0, 4, 5 or 6" }), 0),
  /** Copies beyond the first. */
  mirrors: wholeNumber("the number of mirrors", 0, 0),
  /** The stripe unit, in pages of 4096 bytes. */
  stripePages: wholeNumber("the number of stripe pages", 1, 1),
  groupWidth: wholeNumber("the group width", 0, 0),
  groupDepth: wholeNumber("the group depth", 0, 0),
});

export type LayoutOptions = Partial<Record<keyof z.input<typeof layoutOptions>, number>>;

/** The data map for this many devices, with warnings for the user. Throws a `UsageError` if it breaks a rule. */
export function planLayout(
  options: LayoutOptions,
  devices: number,
  force = false,
): { map: DataMap; warnings: string[] } {
  if (options.raid === 1 || options.raid === 10) {
    const mirrors = options.raid === 1 ? Math.max(1, devices - 1) : 1;
    throw new UsageError(
      `the RAID level must be 0, 4, 5 or 6: exofs makes RAID ${options.raid} with mirrors`,
      {
        hint: `Write --mirrors=${mirrors} in the place of --raid=${options.raid}.`,
      },
    );
  }
  const parsed = layoutOptions.safeParse(options);
  if (!parsed.success) throw new UsageError(parsed.error.issues[0]?.message ?? "the layout is not valid");
  const { raid, mirrors, stripePages, groupWidth, groupDepth } = parsed.data;
  const map: DataMap = {
    numComps: devices,
    stripeUnit: BigInt(stripePages) * PAGE,
    groupWidth,
    groupDepth,
    mirrorCount: mirrors,
    raidAlgorithm: raidAlgorithmOf(raid),
  };
  const fault = dataMapFault(map);
  if (fault) throw new UsageError(fault.reason);
  if (devices % (mirrors + 1) !== 0) {
    throw new UsageError(
      `the number of devices, ${devices}, must be a multiple of the ${mirrors + 1} copies (mirrors + 1)`,
    );
  }
  const limits = driverLimits(map);
  const refused = limits.find(({ forcible }) => !(forcible && force));
  if (refused)
    throw new UsageError(
      refused.reason,
      refused.forcible ? { hint: "--force makes it all the same, for use with these tools." } : {},
    );
  const warnings = limits.map(({ reason }) => reason);
  if (groupDepth > 0 && groupWidth === 0) warnings.push("a group depth has no effect without a group width");
  return { map, warnings };
}

export const isSingleDeviceMap = (map: DataMap): boolean =>
  dataMap.encode(map).equals(dataMap.encode(SINGLE_DEVICE_MAP));
