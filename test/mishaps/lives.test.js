import { expect, test } from "vitest";
import { scratchFolder } from "../support/volumes.js";
import { live } from "./simulator/life.js";

const LIVES = 240;

test("in seeded lives, healthy volumes are clean, nothing is lost, reads are honest, and repairs end current", {
  timeout: 600_000,
}, async () => {
  const counts = new Map();
  const world = { folder: scratchFolder(), count: (name) => counts.set(name, (counts.get(name) ?? 0) + 1) };
  for (let seed = 0; seed < LIVES; seed++) await live(seed, world);
  for (const name of [
    "commands that were interrupted",
    "commands that refused",
    "repairs without help",
    "mishap: restored",
  ])
    expect(counts.get(name), name).toBeGreaterThan(LIVES / 10);
});
