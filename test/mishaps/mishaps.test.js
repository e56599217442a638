import { expect, test } from "vitest";
import { Trial } from "./trial.js";

const TRIALS = Number(process.env.EXOFS_TEST_MISHAPS ?? 200);

test("no command destroys what could be recovered, no read passes off wrong bytes, and -y --scrub mends all that redundancy covers", {
  timeout: 36_000_000,
}, async () => {
  const outcomes = [];
  for (let seed = 1; seed <= TRIALS; seed++) outcomes.push(await Trial.run(seed));
  for (const kind of ["wasCut", "wasRepaired", "hadStale", "wasRefused"])
    expect(outcomes.filter((outcome) => outcome[kind]).length, kind).toBeGreaterThan(TRIALS / 40);
});
