import { expect, test } from "vitest";
import { objectIdOf } from "../../src/format/ids.js";
import { cat, check, extract } from "../../src/index.js";
import { byPath, readTree } from "../support/read-tree.js";
import {
  cloneAll,
  codesOf,
  damageOf,
  failing,
  INO,
  InjectedFailure,
  inMemory,
  LONG_RUN_SEEDS,
  Surgery,
  snapshot,
} from "../support/surgery.js";
import { PID, reference, referenceTree, scratchFolder, sha256 } from "../support/volumes.js";

async function read(devices, inode) {
  const parts = [];
  const { flaws } = await cat({ devices, inode, write: (bytes) => void parts.push(Buffer.from(bytes)) });
  return { bytes: Buffer.concat(parts), flaws: flaws.map(({ kind }) => kind) };
}

const digestOf = (name, ino) => referenceTree(name).find((row) => BigInt(row.ino) === ino).sha256;

test.each(["raid5-4", "raid6-5", "raid6-6", "raid5-groups-8", "raid5-mirror-6", "mirror-2"])(
  "on %s, any one component of any object that is cut is read around, found without a scrub, and restored by -p",
  { timeout: 3_600_000 },
  async (name) => {
    const rows = [...byPath(referenceTree(name))];
    for (const device of (await inMemory(name)).keys()) {
      for (const keep of [
        (length) => (length * BigInt(device % 2)) / 2n,
        ...(LONG_RUN_SEEDS ? [() => 0n, (length) => length / 2n, (length) => length - 1n] : []),
      ]) {
        const osds = await inMemory(name);
        for (const ino of new Set(rows.map(([, row]) => BigInt(row.ino)))) {
          const length = osds[device].peek(objectIdOf(ino))?.length;
          // In narrow groups nothing shows which of two empty columns had the first bytes of this one.
          if (length === 100n && name.includes("groups") && keep(length) === 0n) continue;
          if (length) await osds[device].truncate(PID, objectIdOf(ino), keep(length));
        }
        expect(await readTree(osds)).toEqual(new Map(rows));
        expect(await codesOf(osds)).toEqual(["component-short"]);
        expect((await check({ devices: osds, repair: "preen" })).remaining).toBe(0);
        expect([await damageOf(osds), await readTree(osds)]).toEqual([[], new Map(rows)]);
      }
    }
  },
);

test("a restore that is cut leaves no hole in place of data", async () => {
  const start = await inMemory("raid5-4");
  await start[1].truncate(PID, objectIdOf(INO.sparse), 100n);
  for (const at of [0, 1, 2]) {
    const osds = cloneAll(start);
    await expect(check({ devices: failing(osds, at, { cut: true }).osds, repair: "preen" })).rejects.toThrow(
      InjectedFailure,
    );
    expect(sha256((await read(osds, INO.sparse)).bytes)).toBe(digestOf("raid5-4", INO.sparse));
    await check({ devices: osds, repair: "preen" });
    expect(await damageOf(osds)).toEqual([]);
  }
});

test("empty or zeroed P and Q do not outvote the data", async () => {
  for (const length of [0n, 4096n]) {
    const osds = await inMemory("raid6-5");
    for (const osd of osds.slice(3))
      for (const to of [0n, length]) await osd.truncate(PID, objectIdOf(9n), to);
    for (const repair of ["preen", "all"]) {
      await check({ devices: osds, repair, scrub: true });
      expect(sha256((await read(osds, 9n)).bytes)).toBe(digestOf("raid6-5", 9n));
    }
    expect(await damageOf(osds)).toEqual([]);
  }
});

test("RAID 6 restores any two cut components", async () => {
  const start = await inMemory("raid6-5");
  for (const ino of [11n, 12n, INO.file40000]) {
    for (const [a, b] of [0, 1, 2, 3, 4].flatMap((last) =>
      [...Array(last).keys()].map((first) => [first, last]),
    )) {
      const osds = cloneAll(start);
      for (const device of [a, b]) await osds[device].truncate(PID, objectIdOf(ino), 0n);
      const { bytes, flaws } = await read(osds, ino);
      expect([sha256(bytes), flaws], `${a} and ${b} of ${ino}`).toEqual([digestOf("raid6-5", ino), []]);
    }
  }
});

test("two cuts on RAID 5 make a file partial, and no bytes are invented", async () => {
  for (const ino of [11n, 12n, INO.file40000, INO.big]) {
    const osds = await inMemory("raid5-4");
    const surgery = await Surgery.on(osds);
    const { bytes: whole } = await read(osds, ino);
    for (const column of [0, 1]) await surgery.copies(ino, column)[0].truncate(PID, objectIdOf(ino), 0n);
    expect(await read(osds, ino)).toEqual({ bytes: Buffer.of(), flaws: ["partial"] });
    const before = await snapshot(osds);
    await check({ devices: osds, repair: "preen", scrub: true });
    expect(await snapshot(osds)).toEqual(before);
    await check({ devices: osds, repair: "all" });
    expect((await read(osds, ino)).bytes.every((byte, at) => byte === 0 || byte === whole[at])).toBe(true);
    expect(await damageOf(osds)).toEqual([]);
  }
});

test("of the driver's truncations on RAID 5, the shrunk file is partial and the grown one healthy", async () => {
  const devices = reference("truncate-raid5-4");
  const { problems } = await check({ devices, scrub: true });
  expect(new Set(problems.flatMap(({ code, path }) => (path ? `${code} ${path}` : [])))).toEqual(
    new Set(["component-lost /shrunk.bin"]),
  );
  const shrunk = await read(devices, 4n);
  const grown = await read(devices, 5n);
  expect([shrunk.bytes.length, shrunk.flaws]).toEqual([12288, ["partial"]]);
  expect([sha256(grown.bytes), grown.flaws]).toEqual([digestOf("truncate-raid5-4", 5n), []]);
});

test.each([
  ["raid5-4", INO.file4097, 4096n, 4096n],
  ["raid5-4", INO.big, 5000n, 268081n],
  ["raid6-5", INO.file40000, 38000n, 39999n],
])(
  "on %s, a tail that only parity holds survives a size that is too small",
  async (name, ino, size, last) => {
    const osds = await inMemory(name);
    const surgery = await Surgery.on(osds);
    await surgery.setInode(ino, { size });
    const [holder] = surgery.locate(ino, last).osds;
    if (holder === surgery.copies(ino)[0]) await holder.truncate(PID, objectIdOf(ino), 0n);
    else await surgery.dropObject(ino, [holder]);
    await check({ devices: osds, repair: "all", scrub: true });
    expect([sha256((await read(osds, ino)).bytes), await damageOf(osds)]).toEqual([digestOf(name, ino), []]);
  },
);

test("a bad sector costs one page, or nothing with redundancy, and -y writes it anew", async () => {
  for (const name of ["single", "mirror-2", "raid5-4"]) {
    const osds = await inMemory(name);
    const {
      osds: [holder],
      oid,
      at,
    } = (await Surgery.on(osds)).locate(INO.big, 8192n);
    holder.peek(oid).badPages.add(at);
    const { bytes, flaws } = await read(osds, INO.big);
    expect([bytes.length, flaws]).toEqual(name === "single" ? [8192, ["partial"]] : [268082, []]);
    expect(await codesOf(osds, { scrub: true })).toEqual(["data-unreadable"]);
    expect((await check({ devices: osds, repair: "all", scrub: true })).remaining).toBe(
      name === "single" ? 1 : 0,
    );
  }
});

test("a file that the driver wrapped has the bytes that Linux reads, as a flaw", async () => {
  const devices = reference("wrap-single");
  expect(await check({ devices, scrub: true })).toMatchObject({
    remaining: 0,
    problems: [{ code: "offsets-wrap", severity: "note", path: Buffer.from("/far.bin") }],
  });
  expect(await readTree(devices)).toEqual(byPath(referenceTree("wrap-single")));
  const { flaws } = await extract({ devices, to: scratchFolder() });
  expect(flaws).toMatchObject([{ kind: "partial", reason: expect.stringMatching("wrapped") }]);
});
