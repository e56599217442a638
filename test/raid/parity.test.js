import fc from "fast-check";
import { expect, test } from "vitest";
import { multiply, powerOfTwo } from "../../src/raid/galois.js";
import { computeParity, recover } from "../../src/raid/parity.js";
import { runKernel } from "../../src/raid/simd.js";
import { borrowBuffer, returnBuffer } from "../../src/util/buffer-pool.js";
import { indexes } from "../../src/util/numbers.js";
import { seededRandom } from "../support/surgery.js";

const UNIT = 256;
const stripes = fc.record({
  data: fc.integer({ min: 1, max: 9 }),
  parity: fc.constantFrom(1, 2),
  seed: fc.nat(),
  lost: fc.tuple(fc.nat(), fc.nat()),
});

test.each([
  ["sixteen bytes at a time", () => borrowBuffer(1 << 16), true],
  ["in plain memory", () => Buffer.alloc(1 << 16), false],
])("parity is what its definition says, and gives back any lost units: %s", (_, allocate, isSimd) => {
  const memory = allocate();
  expect(runKernel("xor", memory, memory, memory)).toBe(isSimd);
  const property = fc.property(stripes, ({ data, parity, seed, lost }) => {
    seededRandom(seed)
      .bytes(data * UNIT)
      .copy(memory);
    const units = indexes(data + parity).map((slot) => memory.subarray(slot * UNIT, (slot + 1) * UNIT));
    computeParity(units.slice(0, data), units.slice(data));
    const sum = (factorOf) =>
      indexes(UNIT).map((at) =>
        indexes(data).reduce((all, slot) => all ^ multiply(factorOf(slot), units[slot][at]), 0),
      );
    expect(units.slice(data).map((unit) => [...unit])).toEqual(
      [sum(() => 1), sum(powerOfTwo)].slice(0, parity),
    );

    const whole = Buffer.from(memory);
    const slots = [...new Set(lost.slice(0, parity).map((slot) => slot % units.length))].sort(
      (a, b) => a - b,
    );
    for (const slot of slots) units[slot].fill(0x5a);
    expect([recover(units, parity, slots), memory.equals(whole)]).toEqual([true, true]);
  });
  fc.assert(property, { seed: 6, numRuns: 200 });
  returnBuffer(memory);
});
