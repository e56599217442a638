import { join } from "node:path";
import { expect, test } from "vitest";
import { objectIdOf } from "../../src/format/ids.js";
import { cat, check, extract, protect, undo } from "../../src/index.js";
import { interceptChanges } from "../../src/osd/intercept.js";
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
  snapshotOfContent,
  withoutSpareNotes,
} from "../support/surgery.js";
import { PID, reference, referenceTree, scratchFolder, sha256 } from "../support/volumes.js";

async function read(devices, inode) {
  const parts = [];
  const { flaws } = await cat({ devices, inode, write: (bytes) => void parts.push(Buffer.from(bytes)) });
  return { bytes: Buffer.concat(parts), flaws: flaws.map(({ kind }) => kind) };
}

const digestOf = (name, ino) => referenceTree(name).find((row) => BigInt(row.ino) === ino).sha256;

/**
 * On this volume a stripe has two data units, and the first stripe of /sparse.bin is all that columns 0 and 1 hold:
 * 100 bytes, and a hole. Once column 0 is empty too, parity fits as well with those bytes in either of them.
 */
const AMBIGUOUS = { name: "raid5-groups-8", device: 7, ino: INO.sparse };

async function truncateAmbiguous(osds) {
  const oid = objectIdOf(AMBIGUOUS.ino);
  const surgery = await Surgery.on(osds);
  const columns = [0, 1].map((column) => surgery.copies(AMBIGUOUS.ino, column)[0]);
  expect(columns[0]).toBe(osds[AMBIGUOUS.device]);
  expect(columns.map((osd) => osd.peek(oid).length)).toEqual([100n, 0n]);
  await columns[0].truncate(PID, oid, 0n);
}

const toNothing = () => 0n;
const toHalf = (length) => length / 2n;
const byOneByte = (length) => length - 1n;

test.each(["raid5-4", "raid6-5", "raid6-6", "raid5-groups-8", "raid5-mirror-6", "mirror-2"])(
  "on %s, any one truncated component that can be told from a hole is read around, found without a scrub, and restored by -p",
  { timeout: 3_600_000 },
  async (name) => {
    const tree = byPath(referenceTree(name));
    const inodes = new Set([...tree.values()].map((row) => BigInt(row.ino)));
    for (const device of (await inMemory(name)).keys()) {
      const quick = device % 2 === 0 ? toNothing : toHalf;
      for (const shorten of LONG_RUN_SEEDS ? [toNothing, toHalf, byOneByte] : [quick]) {
        const osds = await inMemory(name);
        // Only a backup inode tells that truncation from a hole. The next test goes without one.
        if (name === AMBIGUOUS.name && device === AMBIGUOUS.device && shorten === toNothing)
          await protect({ devices: osds });
        const components = [...inodes].map((ino) => {
          const oid = objectIdOf(ino);
          return { oid, length: osds[device].peek(oid)?.length ?? 0n };
        });
        for (const { oid, length } of components.filter(({ length }) => length > 0n))
          await osds[device].truncate(PID, oid, shorten(length));
        expect(await readTree(osds)).toEqual(tree);
        const { problems, remaining } = await check({ devices: osds, repair: "preen" });
        const codes = new Set(withoutSpareNotes(problems).map(({ code }) => code));
        expect([[...codes], remaining]).toEqual([["component-short"], 0]);
        expect([await damageOf(osds), await readTree(osds)]).toEqual([[], tree]);
      }
    }
  },
);

test("where parity cannot tell which column was truncated, the file is partial, -p leaves it, and -y saves the parity", async () => {
  const osds = await inMemory(AMBIGUOUS.name);
  const { bytes: whole } = await read(osds, AMBIGUOUS.ino);
  await truncateAmbiguous(osds);
  const truncated = await snapshotOfContent(osds);
  expect(await read(osds, AMBIGUOUS.ino)).toEqual({ bytes: Buffer.of(), flaws: ["partial"] });

  const { problems } = await check({ devices: osds, repair: "preen" });
  const lost = { code: "component-lost", inode: AMBIGUOUS.ino, basis: "guess", repaired: false };
  expect(problems.filter(({ severity }) => severity === "problem")).toMatchObject([
    { ...lost, device: "osd0" },
    { ...lost, device: "osd7" },
  ]);
  expect(await snapshotOfContent(osds)).toEqual(truncated);

  const autoUndoFile = join(scratchFolder(), "repair.undo");
  expect((await check({ devices: osds, repair: "all", autoUndoFile })).remaining).toBe(0);
  const { bytes } = await read(osds, AMBIGUOUS.ino);
  expect(sha256(bytes)).toBe(sha256(Buffer.from(whole).fill(0, 0, 100)));
  // Parity had the only copy of the 100 bytes.
  await undo({ devices: osds, file: autoUndoFile });
  expect(await snapshotOfContent(osds)).toEqual(truncated);
});

test("where parity cannot tell which column was truncated, a backup inode does, and -p restores it", async () => {
  const osds = await inMemory(AMBIGUOUS.name);
  const digest = digestOf(AMBIGUOUS.name, AMBIGUOUS.ino);
  await protect({ devices: osds });
  await truncateAmbiguous(osds);
  const { bytes, flaws } = await read(osds, AMBIGUOUS.ino);
  expect([sha256(bytes), flaws]).toEqual([digest, []]);
  expect((await check({ devices: osds, repair: "preen" })).problems).toMatchObject([
    { code: "component-short", device: "osd7", basis: "fact", repaired: true },
  ]);
  expect(sha256((await read(osds, AMBIGUOUS.ino)).bytes)).toBe(digest);
});

test("a restore that is interrupted leaves no hole in place of data", async () => {
  const start = await inMemory("raid5-4");
  const oid = objectIdOf(INO.sparse);
  await start[1].truncate(PID, oid, 100n);
  const changedObjects = [];
  const record = ({ parameters: [, changed] }, apply) => {
    changedObjects.push(changed);
    return apply();
  };
  await check({ devices: cloneAll(start).map((osd) => interceptChanges(osd, record)), repair: "preen" });
  expect(changedObjects).toContain(oid);
  // The quick run takes the changes to the component; the long one also those that begin and end the generation.
  for (const at of [...changedObjects.keys()].filter((at) => LONG_RUN_SEEDS || changedObjects[at] === oid)) {
    const osds = cloneAll(start);
    await expect(
      check({ devices: failing(osds, at, { staysDown: true }).osds, repair: "preen" }),
    ).rejects.toThrow(InjectedFailure);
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

test("RAID 6 reads around any two truncated components, and -p restores them", async () => {
  const start = await inMemory("raid6-5");
  const inodes = [11n, 12n, INO.file40000];
  const expectIntact = async (osds, pair) => {
    for (const ino of inodes) {
      const { bytes, flaws } = await read(osds, ino);
      expect([sha256(bytes), flaws], `${pair} of ${ino}`).toEqual([digestOf("raid6-5", ino), []]);
    }
  };
  for (let second = 1; second < start.length; second++) {
    for (let first = 0; first < second; first++) {
      const osds = cloneAll(start);
      const pair = `${first} and ${second}`;
      for (const ino of inodes)
        for (const device of [first, second]) await osds[device].truncate(PID, objectIdOf(ino), 0n);
      await expectIntact(osds, pair);
      expect((await check({ devices: osds, repair: "preen" })).remaining, pair).toBe(0);
      // Without two of the others, only the restored components can give the data.
      const others = osds.filter((_, device) => device !== first && device !== second);
      for (const ino of inodes)
        for (const osd of others.slice(1)) await osd.truncate(PID, objectIdOf(ino), 0n);
      await expectIntact(osds, pair);
    }
  }
});

test("two truncated components on RAID 5 make a file partial, and no bytes are invented", async () => {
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
    const { bytes } = await read(osds, ino);
    expect(bytes.length).toBe(whole.length);
    expect(bytes.every((byte, at) => byte === 0 || byte === whole[at])).toBe(true);
    expect(await damageOf(osds)).toEqual([]);
  }
});

test("of the driver's truncations on RAID 5, the shrunk file is partial and the grown one healthy", async () => {
  const devices = reference("truncate-raid5-4");
  const { problems } = await check({ devices, scrub: true });
  expect(new Set(withoutSpareNotes(problems).map(({ code, path }) => `${code} ${path}`))).toEqual(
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

test("a bad sector makes a file partial; with redundancy it costs nothing, and -y writes it anew", async () => {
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
    expect(holder.peek(oid).badPages.has(at)).toBe(name === "single");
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
