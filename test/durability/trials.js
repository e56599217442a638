// Runs one job with each of its steps failing in turn, and prints the counts and every violation as JSON.
// Arguments: an empty folder, the job's name, and how many trials to sample (0 for all).
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { disk, FAULTS } from "./faults.js";
import { jobsIn } from "./jobs.js";
import { drawFrom } from "./shortcuts.js";

const [folder, jobName, sample] = process.argv.slice(2);
const root = join(folder, "disk");
mkdirSync(root);
const job = await jobsIn(root, folder)[jobName]();
const start = disk.watch(root);
/** Most failures leave one of a few states, so each is judged once. */
const verdicts = new Map();

async function runWith(fault, at, isLasting) {
  disk.forget();
  disk.restore(start);
  drawFrom(100);
  fault.arm(at, isLasting);
  const outcome = await job.run().then(
    (result) => ({ isSuccess: true, acknowledged: result?.acknowledged }),
    (error) => ({ isSuccess: false, acknowledged: error.acknowledged, error }),
  );
  return { ...outcome, ...fault.disarm() };
}

async function judgeOnce(key, work) {
  if (!verdicts.has(key))
    verdicts.set(
      key,
      await work().then(
        () => undefined,
        (error) => error.message,
      ),
    );
  return verdicts.get(key);
}

async function verifyAfterPowerCut(acknowledged) {
  disk.restore(disk.durable());
  await job.verify(acknowledged);
}

async function finishAndVerify(acknowledged) {
  drawFrom(200);
  await (job.finish ?? job.run)();
  await verifyAfterPowerCut(acknowledged);
}

/** What is wrong, if anything. A success must survive a power cut. A failure is finished, with and without one. */
async function judge({ isSuccess, acknowledged, error }) {
  if (error instanceof TypeError || error instanceof RangeError) return `a bug: ${error.stack}`;
  const durable = disk.durable();
  const onDisk = `${acknowledged} ${disk.digest(durable)}`;
  const labelled = (label, verdict) => verdict && `${label}: ${verdict}`;
  if (isSuccess)
    return labelled("success", await judgeOnce(`success ${onDisk}`, () => verifyAfterPowerCut(acknowledged)));
  const cached = disk.digest(disk.cached());
  const again = await judgeOnce(`${onDisk} ${cached}`, () => finishAndVerify(acknowledged));
  if (again) return labelled("again", again);
  const afterPowerCut = await judgeOnce(`${onDisk} ${disk.digest(durable)}`, () => {
    disk.restore(durable);
    return finishAndVerify(acknowledged);
  });
  return labelled("again after a power cut", afterPowerCut);
}

const violations = [];
const trials = [];
for (const fault of FAULTS) {
  const unharmed = await runWith(fault, -1, false);
  const verdict = unharmed.isSuccess ? await judge(unharmed) : unharmed.error.stack;
  if (verdict) throw new Error(`without a fault: ${verdict}`);
  for (let at = 0; at < unharmed.count; at++)
    for (const isLasting of [false, true]) trials.push({ fault, at, isLasting });
}

// Multiples of the golden ratio spread evenly, and fall in with no period of the job.
const sampled = (_, index) => trials[Math.floor((((index + 1) * 0.618034) % 1) * trials.length)];
const chosen = Number(sample) > 0 ? Array.from({ length: Number(sample) }, sampled) : trials;
const counts = {
  possible: trials.length,
  systemCalls: 0,
  statements: 0,
  notReached: 0,
  succeeded: 0,
  failed: 0,
};
for (const { fault, at, isLasting } of chosen) {
  const outcome = await runWith(fault, at, isLasting);
  counts[!outcome.failed ? "notReached" : fault.name.startsWith("SQL") ? "statements" : "systemCalls"]++;
  counts[outcome.isSuccess ? "succeeded" : "failed"]++;
  const verdict = await judge(outcome);
  const when = `${isLasting ? "from" : "at"} ${at}`;
  if (verdict)
    violations.push(`${fault.name} ${when} (${outcome.failed}) ${verdict}`.replaceAll(`${root}/`, ""));
}
console.log(JSON.stringify({ counts, violations }));
