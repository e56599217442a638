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

test("a lost component and another member's wrong byte in a directory do not make a member old", async () => {
  expect(await Trial.run(18384)).toMatchObject({ hadStale: false, wasRepaired: true });
});

test("a file has shrunk, and its old home has only parity of the part that is gone", async () => {
  expect(await Trial.run(14418)).toMatchObject({ hadStale: true, wasRepaired: true });
});

test.each([
  ["a mirror has other bytes of a file that was only renamed or given another mode", 14157],
  ["only an emptied member's absent parity makes zeros of a page", 18213],
])("-y names a file of which an old member had the last good copy: %s", async (_, seed) => {
  expect(await Trial.run(seed)).toMatchObject({ hadStale: true });
});
