import fc from "fast-check";
import { expect, test } from "vitest";
import { dataMapFault } from "../../src/format/data-map.js";
import { multiply, powerOfTwo } from "../../src/raid/galois.js";
import { Geometry } from "../../src/raid/geometry.js";
import { computeParity, recover } from "../../src/raid/parity.js";
import { Placement } from "../../src/raid/placement.js";

const SEEDED = { seed: 24053, numRuns: 1000 };

const maps = fc
  .record({
    numComps: fc.integer({ min: 1, max: 14 }),
    stripeUnit: fc.constantFrom(4096n, 12288n, 1n << 26n),
    groupWidth: fc.constantFrom(0, 0, 1, 2, 3, 4, 5),
    groupDepth: fc.constantFrom(1, 2, 3, 4096, 2 ** 32 - 1),
    mirrorCount: fc.nat(2),
    raidAlgorithm: fc.integer({ min: 1, max: 4 }),
  })
  .filter((map) => !dataMapFault(map));
const offsets = fc.oneof(fc.bigInt(0n, 1n << 20n), fc.bigInt(0n, 1n << 40n), fc.bigInt(0n, (1n << 63n) - 1n));

/** The formula of exofs(5), word for word. */
function byTheManual(map, oid, offset) {
  const devices = BigInt(map.numComps);
  const unitSize = map.stripeUnit;
  const copies = BigInt(map.mirrorCount + 1);
  const parity = [0n, 1n, 1n, 2n][map.raidAlgorithm - 1];
  const W = BigInt(map.groupWidth) || devices / copies;
  const D = W - parity;
  const groups = devices / copies / W;
  const depth = map.groupWidth ? BigInt(map.groupDepth) : 1n << 99n;
  const unit = offset / unitSize;
  const stripe = unit / D;
  const slot = unit % D;
  const cycle = stripe / (depth * groups);
  const group = (stripe % (depth * groups)) / depth;
  const row = stripe % depth;
  const lcm = parity && W % parity === 0n ? W : W * parity;
  const turn = map.raidAlgorithm > 2 ? (row % (lcm / parity)) * parity : 0n;
  const column = group * W + ((((slot - turn) % W) + W) % W);
  const first = ((oid * copies) % 2n ** 32n) % devices;
  const on = Array.from({ length: Number(copies) }, (_, copy) =>
    Number((first + column * copies + BigInt(copy)) % devices),
  );
  return { on: on.sort(), objectOffset: (cycle * depth + row) * unitSize + (offset % unitSize) };
}

test("every layout places bytes as the manual says", () => {
  const property = fc.property(maps, fc.bigInt(0x10000n, 2n ** 64n - 1n), offsets, (map, oid, offset) => {
    const geometry = new Geometry(map);
    const { column, objectOffset } = geometry.locate(offset);
    const on = Placement.rotating(geometry, oid).copiesOf(column).toSorted();
    expect({ on, objectOffset }).toEqual(byTheManual(map, oid, offset));
  });
  fc.assert(property, SEEDED);
});

test("a size and the lengths of its components imply each other", () => {
  const property = fc.property(maps, offsets, (map, last) => {
    const geometry = new Geometry(map);
    const { column, objectOffset } = geometry.locate(last);
    expect(geometry.componentLength(column, last + 1n)).toBe(objectOffset + 1n);
    expect(geometry.dataEnd(column, objectOffset + 1n)).toBe(last + 1n);
    for (let other = 0; other < geometry.columns; other++) {
      expect(geometry.dataEnd(other, geometry.componentLength(other, last + 1n))).toBeLessThanOrEqual(
        last + 1n,
      );
    }
  });
  fc.assert(property, SEEDED);
});

test("P and Q are the sums of the manual, and give back any two lost units", () => {
  const units = fc.array(fc.uint8Array({ minLength: 8, maxLength: 8 }), { minLength: 1, maxLength: 12 });
  const property = fc.property(units, fc.nat(), fc.nat(), (data, first, second) => {
    const parity = [new Uint8Array(8), new Uint8Array(8)];
    computeParity(data, parity);
    const sum = (factor) =>
      parity[0].map((_, at) =>
        data.reduce((total, unit, slot) => total ^ multiply(factor(slot), unit[at]), 0),
      );
    expect(parity).toEqual([sum(() => 1), sum(powerOfTwo)]);
    const stripe = [...data, ...parity];
    const lost = [...new Set([first % stripe.length, second % stripe.length])].sort((a, b) => a - b);
    const damaged = stripe.map((unit, slot) =>
      lost.includes(slot) ? new Uint8Array(8).fill(0x5a) : unit.slice(),
    );
    expect(recover(damaged, 2, lost)).toBe(true);
    expect(damaged).toEqual(stripe);
  });
  fc.assert(property, SEEDED);
  expect(multiply(2, 0x80)).toBe(0x1d);
});
