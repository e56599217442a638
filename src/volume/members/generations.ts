import {
  decodeGeneration,
  encodeGeneration,
  GENERATIONS_KEPT,
  type Generation,
  NO_GENERATION,
} from "../../format/generation.js";
import { EVENT_COUNT_ATTRIBUTE, GENERATION_ATTRIBUTE } from "../../format/ids.js";
import { type Change, interceptChanges } from "../../osd/intercept.js";
import { withValue } from "../../osd/objects.js";
import type { Attribute } from "../../osd/osd.js";
import { settleAll } from "../../util/concurrency.js";
import { ascending, max } from "../../util/numbers.js";
import { decodeEventCount, EVENT_STEPS, eventCountAttribute } from "./event-count.js";
import type { Probe } from "./probe.js";
import { Volume } from "./volume.js";

/** Where one member stands beside another. "far behind": the other's history does not reach back to it. */
export type Lineage = "same" | "behind" | "ahead" | "diverged" | "far behind" | "far ahead" | "unknown";

/** The last complete generation: without the newest number, if some members may never have been given it. */
function completed(generation: Generation): Generation {
  const { numbers, steps, isComplete } = generation;
  return isComplete
    ? generation
    : { numbers: numbers.slice(1), steps: max(0n, steps - 1n), isComplete: true };
}

/** Whether the newest number of `other` is in this history. */
const knows = ({ numbers }: Generation, other: Generation) => numbers.includes(other.numbers[0] as bigint);
/** Whether `other` is more steps back than this history reaches. */
const hasForgotten = ({ numbers, steps }: Generation, other: Generation) =>
  steps - other.steps >= numbers.length;

function compareGenerations(own: Generation | undefined, other: Generation | undefined): Lineage {
  if (!own || !other) return "unknown";
  const isKnownToOther = knows(other, completed(own));
  if (knows(own, completed(other))) return isKnownToOther ? "same" : "ahead";
  if (isKnownToOther) return "behind";
  if (hasForgotten(other, completed(own))) return "far behind";
  if (hasForgotten(own, completed(other))) return "far ahead";
  // The volume has had a generation since its mkfs, so a member without one has lost it.
  return own === NO_GENERATION || other === NO_GENERATION ? "unknown" : "diverged";
}

type Records = Pick<Probe, "osd" | "generation" | "eventCount">;

/** A store whose database is damaged may have lost any attribute. */
const hasRecords = ({ osd }: Records) => !osd.store?.databaseFault();

/** Undefined if a count is unknown, or they differ by no more than an interrupted step explains. */
function compareEventCounts(own: bigint | undefined, other: bigint | undefined) {
  if (own === undefined || other === undefined) return undefined;
  if (own - other >= EVENT_STEPS) return "ahead";
  return other - own >= EVENT_STEPS ? "behind" : undefined;
}

/** By the generations, and by the event counts that earlier releases kept instead. */
export function lineageOf(own: Records, other: Records): Lineage {
  const lineage = compareGenerations(own.generation, other.generation);
  const byCount = compareEventCounts(own.eventCount, other.eventCount);
  if (lineage === "same" && !byCount) return lineage;
  if (!hasRecords(own) || !hasRecords(other)) return "unknown";
  if (!byCount) return lineage;
  const generationsAllowIt = ["same", "unknown", byCount, `far ${byCount}`].includes(lineage);
  return generationsAllowIt ? byCount : "diverged";
}

export const isOfOtherGeneration = (own: Records, other: Records): boolean =>
  !["same", "unknown"].includes(lineageOf(own, other));

export const generationAttribute = (generation: Generation): Attribute =>
  withValue(GENERATION_ATTRIBUTE, encodeGeneration(generation));

/** The next generation. It merges all their histories, since the owner may have accepted members that had diverged. */
function successorOf(generations: readonly Generation[]): Generation {
  const isKnownToAll = (generation: Generation) => generations.every((other) => knows(other, generation));
  const pasts = generations
    .map((generation) => (isKnownToAll(generation) ? generation : completed(generation)))
    .sort((a, b) => ascending(b.steps, a.steps));
  const history = new Set(pasts.flatMap(({ numbers }) => numbers));
  const [number] = crypto.getRandomValues(new BigUint64Array(1));
  return {
    numbers: [number as bigint, ...history].slice(0, GENERATIONS_KEPT),
    steps: (pasts[0]?.steps ?? 0n) + 1n,
    isComplete: history.size === 0,
  };
}

/**
 * Gives these members one new generation, which makes every earlier copy of them recognisable as old. All have
 * the number on disk before any marks it complete, so an interruption leaves none of them behind the others.
 */
export async function advanceGeneration(volume: Volume, osds = volume.currentOsds): Promise<void> {
  // One device has no other to be compared with.
  if (volume.members.length === 1) return;
  const { pid } = volume;
  const found = await settleAll(
    osds.map((osd) => osd.stat(pid, 0n, [GENERATION_ATTRIBUTE, EVENT_COUNT_ATTRIBUTE])),
  );
  const next = successorOf(found.flatMap((partition) => decodeGeneration(partition?.attributes[0]) ?? []));
  const counts = found.map((partition) => decodeEventCount(partition?.attributes[1]) ?? 0n);
  const equalCount = new Set(counts).size > 1 ? [eventCountAttribute(counts.reduce(max))] : [];
  const writeOnAll = (attributes: Attribute[]) =>
    settleAll(
      osds.map(async (osd) => {
        await osd.setAttributes(pid, 0n, attributes);
        await osd.flush();
      }),
    );
  await writeOnAll([generationAttribute(next), ...equalCount]);
  await writeOnAll([generationAttribute({ ...next, isComplete: true })]);
}

/**
 * Runs work that may change the volume, and flushes it. A new generation begins before its first change, and another
 * after its last, so that a member copied meanwhile is old too.
 */
export async function inNewGeneration<T>(volume: Volume, work: (volume: Volume) => Promise<T>): Promise<T> {
  let begun: Promise<void> | undefined;
  const beginFirst = async (_: Change, apply: () => Promise<void>) => {
    begun ??= advanceGeneration(volume);
    await begun;
    await apply();
  };
  const members = volume.members.map((osd) => osd && interceptChanges(osd, beginFirst));
  const result = await work(new Volume({ ...volume, members })).finally(() => volume.flush());
  if (begun) await advanceGeneration(volume);
  return result;
}
