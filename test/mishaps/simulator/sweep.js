import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { interceptChanges } from "../../../src/osd/intercept.js";
import { fingerprint } from "../../support/memory-osd.js";
import { applyTo, isData, piecesOf } from "./power.js";

const cloneAll = (osds) => osds.map((osd) => osd.clone());

/** Runs `work` on copies. Gives each of its changes, with the number of changes before the flush that took it along. */
async function record(start, work) {
  const log = [];
  const devices = cloneAll(start).map((osd, device) => ({
    ...interceptChanges(osd, async (change, apply) => {
      await apply();
      log.push(...piecesOf({ ...change, device }));
    }),
    async flush() {
      for (const change of log) if (change.device === device) change.flushedAt ??= log.length;
    },
  }));
  await work(devices);
  return log;
}

/** Which of the earlier changes that are not flushed are lost, while the latest one is on disk. */
const LOSSES = [
  () => true,
  isData,
  (change) => !isData(change),
  (change, latest) => change.device !== latest.device,
  () => false,
];

/** Every state in which a change has reached the disk ahead of those before it. Each comes once. */
async function* statesOf(start, log) {
  const seen = new Set();
  for (const [last, latest] of log.entries()) {
    const isCached = (change, at) => at < last && !(change.flushedAt <= last);
    for (const isLost of LOSSES) {
      const kept = log
        .slice(0, last + 1)
        .filter((change, at) => !(isCached(change, at) && isLost(change, latest)));
      const osds = cloneAll(start);
      for (const change of kept) await applyTo(osds[change.device], change);
      const state = fingerprint(osds);
      if (!seen.has(state)) yield { osds, last };
      seen.add(state);
    }
  }
}

/**
 * Cuts the power after every change of a command. `look` gives what the devices hold for their user, and `finish`
 * is by default the same command. It must end as an uninterrupted run does, or with `mayRevert` as none had begun.
 * `inBetween` is shown the devices before that. Gives the number of states that were tried.
 */
export async function sweep({ osds: start, run, finish = run, look, inBetween, mayRevert = false }) {
  const log = await record(start, run);
  assert.deepEqual(
    log.filter(({ flushedAt }) => flushedAt === undefined),
    [],
    "success is reported before a flush",
  );
  const done = cloneAll(start);
  await run(done);
  const outcomes = [await look(done), ...(mayRevert ? [await look(cloneAll(start))] : [])];
  let count = 0;
  for await (const { osds, last } of statesOf(start, log)) {
    count++;
    const where = `after change ${last}, ${log[last].method} of ${log[last].parameters[1]} on device ${log[last].device}`;
    try {
      await inBetween?.(osds);
      await finish(osds);
      const outcome = await look(osds);
      assert.deepEqual(outcome, outcomes.find((one) => isDeepStrictEqual(one, outcome)) ?? outcomes[0]);
    } catch (error) {
      error.message = `${where}: ${error.message}`;
      throw error;
    }
  }
  return count;
}
