import { count } from "../util/text.js";
import type { FormatError } from "./errors.js";
import { PAGE } from "./ids.js";
import { decodeExactly, struct, u32, u64, type ValueOf } from "./struct.js";

export const dataMap = struct("data map", {
  numComps: u32,
  stripeUnit: u64,
  groupWidth: u32,
  groupDepth: u32,
  mirrorCount: u32,
  raidAlgorithm: u32,
});

export type DataMap = ValueOf<typeof dataMap>;

/** The format sets no limit; this one keeps a damaged count from costing memory. */
export const MAX_DEVICES = 4096;
const MAX_PARITY_STRIPE_PAGES = 32n;

/** In the order of their `raidAlgorithm`, from 1. */
export const RAID_LEVELS = [0, 4, 5, 6] as const;
export type RaidLevel = (typeof RAID_LEVELS)[number];

export const raidAlgorithmOf = (level: RaidLevel): number => RAID_LEVELS.indexOf(level) + 1;
export const raidLevelOf = (map: DataMap): RaidLevel | undefined => RAID_LEVELS[map.raidAlgorithm - 1];

export const SINGLE_DEVICE_MAP: DataMap = {
  numComps: 1,
  stripeUnit: PAGE,
  groupWidth: 0,
  groupDepth: 0,
  mirrorCount: 0,
  raidAlgorithm: 1,
};

const PARITY_UNITS: Record<RaidLevel, number> = { 0: 0, 4: 1, 5: 1, 6: 2 };

export function shapeOf(map: DataMap): { copies: number; parity: number; width: number } {
  const copies = map.mirrorCount + 1;
  const parity = PARITY_UNITS[raidLevelOf(map) ?? 0];
  return { copies, parity, width: map.groupWidth || Math.floor(map.numComps / copies) };
}

/** Why no data can be placed by this map. */
export function dataMapFault(map: DataMap): FormatError | undefined {
  const { numComps, stripeUnit, groupWidth, groupDepth } = map;
  const { copies, parity, width } = shapeOf(map);
  const devices = count(numComps, "device");
  const rules: { field: keyof DataMap; holds: boolean; reason: string }[] = [
    {
      field: "numComps",
      holds: numComps >= 1 && numComps <= MAX_DEVICES,
      reason: `${numComps} devices are not 1 to ${MAX_DEVICES}`,
    },
    {
      field: "raidAlgorithm",
      holds: raidLevelOf(map) !== undefined,
      reason: `RAID algorithm ${map.raidAlgorithm} is not 1 to 4`,
    },
    {
      field: "stripeUnit",
      holds: stripeUnit > 0n && stripeUnit % PAGE === 0n,
      reason: `the stripe unit must be a positive multiple of 4096, not ${stripeUnit}`,
    },
    {
      field: "mirrorCount",
      holds: copies <= numComps,
      reason: `${copies} copies need at least ${copies} devices, not ${numComps}`,
    },
    {
      field: "groupDepth",
      holds: groupWidth === 0 || groupDepth > 0,
      reason: "a group width needs a group depth above 0",
    },
    {
      field: "groupWidth",
      holds: width * copies <= numComps,
      reason: `a group width of ${width} in ${count(copies, "copy", "copies")} needs ${width * copies} devices, not ${numComps}`,
    },
    {
      field: "raidAlgorithm",
      holds: width > parity,
      reason: `RAID ${raidLevelOf(map)} on ${devices} leaves no column for data: it ${needs(map)}`,
    },
    {
      field: "stripeUnit",
      holds: BigInt(width) * stripeUnit < 2n ** 32n,
      reason: "a stripe (width times stripe unit) must be below 4 GiB",
    },
  ];
  const broken = rules.find(({ holds }) => !holds);
  return broken && dataMap.error(broken.field, broken.reason);
}

function needs(map: DataMap): string {
  const { copies, parity } = shapeOf(map);
  const width = parity + 2;
  return `needs ${map.groupWidth ? `a group width of at least ${width}` : `at least ${width * copies} devices`}`;
}

export interface DriverLimit {
  reason: string;
  /** Whether the layout is valid in itself, so that a user may insist on it. */
  forcible: boolean;
}

/** What keeps Linux from using a map by which data can be placed. */
export function driverLimits(map: DataMap): DriverLimit[] {
  const { parity, width } = shapeOf(map);
  const limits: DriverLimit[] = [];
  if (parity > 0 && width - parity < 2) {
    const reason = `Linux crashes on parity with fewer than two data columns: RAID ${raidLevelOf(map)} ${needs(map)}`;
    limits.push({ reason, forcible: false });
  }
  if (raidLevelOf(map) === 4) limits.push({ reason: "Linux does not implement RAID 4", forcible: true });
  if (parity > 0 && map.stripeUnit > MAX_PARITY_STRIPE_PAGES * PAGE) {
    const reason = `Linux cannot write parity with more than ${MAX_PARITY_STRIPE_PAGES} stripe pages`;
    limits.push({ reason, forcible: true });
  }
  return limits;
}

export function requireValidMap(map: DataMap): DataMap {
  const fault = dataMapFault(map);
  if (fault) throw fault;
  return map;
}

export const decodeDataMap = (bytes: Buffer): DataMap => requireValidMap(decodeExactly(dataMap, bytes));
export const encodeDataMap = (map: DataMap): Buffer => dataMap.encode(map);
