import { describe, expect, test } from "vitest";
import { check } from "../../src/fsck/check.js";
import { EACH_CASE } from "../support/damage-cases.js";
import { fingerprint, oncePerState, showingHoles } from "../support/memory-osd.js";
import { byPath, readTree } from "../support/read-tree.js";
import {
  cloneAll,
  codesOf,
  damageOf,
  failing,
  InjectedFailure,
  inMemory,
  LONG_RUN_SEEDS,
  Surgery,
} from "../support/surgery.js";
import { referenceTree } from "../support/volumes.js";

const content = (row) => row && { sha256: row.sha256, target: row.target, type: row.mode.slice(0, -4) };

async function expectWhole(osds, { volume, loses = [], moves }) {
  expect(await damageOf(osds)).toEqual([]);
  const tree = await readTree(osds);
  const byInode = new Map([...tree.values()].map((row) => [row.ino, row]));
  const kept = [...byPath(referenceTree(volume))].filter(([, { ino }]) => !loses.includes(BigInt(ino)));
  const found = kept.map(([path, { ino }]) => [path, content(moves ? byInode.get(ino) : tree.get(path))]);
  expect(found).toEqual(kept.map(([path, row]) => [path, content(row)]));
}

describe.each(EACH_CASE)("$name, on $volume", (damageCase) => {
  const { volume, damage, code, preen } = damageCase;
  const scrub = code.endsWith("-mismatch");
  const expectRepaired = oncePerState((osds) => expectWhole(osds, damageCase));
  const damaged = async () => {
    const osds = await inMemory(volume);
    await damage(await Surgery.on(osds));
    return osds;
  };

  test(`is found as ${code}, and one run of -y repairs it`, async () => {
    const osds = await damaged();
    expect(await codesOf(osds.toReversed(), { scrub })).toContain(code);
    const result = await check({ devices: osds, repair: "all", scrub });
    expect(result).toMatchObject({
      remaining: 0,
      version: volume === "v0" || damageCase.name.includes("both magics") ? 0 : 1,
    });
    expect(result.repaired).toBeGreaterThan(0);
    await expectRepaired(osds);
  });

  test(preen ? "-p repairs it" : "-p leaves it, and -y can still repair it", async () => {
    const osds = showingHoles(await damaged());
    const { remaining } = await check({ devices: osds, repair: "preen", scrub });
    expect(remaining === 0).toBe(preen ?? false);
    if (!preen) await check({ devices: osds, repair: "all", scrub });
    await expectRepaired(osds);
  });

  test("declining every repair writes nothing", async () => {
    const osds = showingHoles(await damaged());
    const before = fingerprint(osds);
    expect((await check({ devices: osds, repair: () => false, scrub })).repaired).toBe(0);
    expect(fingerprint(osds)).toEqual(before);
  });

  test("interrupted after each write, or with each write failing, a second run finishes", {
    timeout: 3_600_000,
  }, async () => {
    const start = showingHoles(await damaged());
    const repair = preen ? "preen" : "all";
    const whole = failing(cloneAll(start), Infinity, { staysDown: true });
    await check({ devices: whole.osds, repair, scrub });
    // A long repair repeats the same few writes, so the quick run samples its middle.
    const isSampled = (at) => LONG_RUN_SEEDS || at < 8 || at >= whole.count - 3 || at % 7 === 0;
    for (const at of [...Array(whole.count).keys()].filter(isSampled)) {
      // On one device nothing follows a failed write, so the two are the same. The quick run takes them in turn.
      const inTurn = (at + EACH_CASE.indexOf(damageCase)) % 2 === 0;
      for (const staysDown of start.length > 1 && LONG_RUN_SEEDS ? [true, false] : [inTurn]) {
        const osds = cloneAll(start);
        await expect(
          check({ devices: failing(osds, at, { staysDown }).osds, repair, scrub }),
        ).rejects.toThrow(InjectedFailure);
        const { problems } = await check({ devices: osds, repair, scrub });
        expect(
          problems.filter(({ repaired, severity }) => !repaired && severity === "problem"),
          `write ${at}`,
        ).toEqual([]);
        await expectRepaired(osds);
      }
    }
  });
});
