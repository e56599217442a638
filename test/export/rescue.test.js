import { execFileSync } from "node:child_process";
import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { dotEntries, packChunks } from "../../src/format/directory.js";
import { FileType, modeOf } from "../../src/format/file-type.js";
import { objectIdOf } from "../../src/format/ids.js";
import { newInode } from "../../src/format/inode.js";
import { cat, extract, OsdError } from "../../src/index.js";
import { writeData } from "../../src/volume/data/write-data.js";
import { createNode } from "../../src/volume/tree/write-node.js";
import { runExofs } from "../support/commands.js";
import { hostTree } from "../support/host-tree.js";
import { byPath } from "../support/read-tree.js";
import { INO, inMemory, Surgery } from "../support/surgery.js";
import { CRASHED, PID, reference, referenceTree, scratchFolder } from "../support/volumes.js";

async function extracted(devices, options) {
  const to = scratchFolder();
  const { flaws } = await extract({ devices, to, ...options });
  const kindsOf = (path) =>
    flaws
      .filter((flaw) => flaw.path.toString("latin1") === path && flaw.kind !== "skipped")
      .map(({ kind }) => kind);
  return { to, flaws, kindsOf, tree: hostTree(to) };
}

const withoutAny = (osds, gone) =>
  gone === 0
    ? [osds]
    : osds.flatMap((_, first) =>
        withoutAny(osds.slice(first + 1), gone - 1).map((rest) => [...osds.slice(0, first), ...rest]),
      );

test.each([
  ["mirror-2", 1],
  ["raid5-4", 1],
  ["raid5-groups-8", 1],
  ["raid6-5", 2],
  ["raid6-6", 2],
])("%s with any %i gone gives every file's data, and lists each guess", async (name, gone) => {
  for (const devices of withoutAny(await inMemory(name), gone)) {
    const { tree, kindsOf } = await extracted(devices);
    for (const [path, { sha256, target, mode, mtime }] of byPath(referenceTree(name))) {
      if (sha256) expect(tree.get(path)?.sha256, path).toBe(sha256);
      if (kindsOf(path).length === 0 && !/^[26]0/.test(mode))
        expect(tree.get(path), path).toMatchObject({ mode, mtime });
      if (target && !kindsOf(path).includes("lost")) expect(tree.get(path).target).toBe(target);
      if (kindsOf(path).includes("lost")) expect([tree.has(path), sha256]).toEqual([false, undefined]);
    }
  }
});

test.each([
  ["raid0-3", 1],
  ["raid5-4", 2],
  ["raid6-5", 3],
  ["raid10-6", 2],
])("%s with any %i gone never gives wrong bytes under a file's name", async (name, gone) => {
  const rows = [...byPath(referenceTree(name))].filter(([, { sha256 }]) => sha256);
  for (const devices of withoutAny(await inMemory(name), gone)) {
    const { tree, flaws } = await extracted(devices, { orphans: true });
    for (const [path, { sha256, ino }] of rows) {
      const copy = tree.get(path) ?? tree.get(`/lost+found/#${ino}`);
      if (copy) expect(copy.sha256, path).toBe(sha256);
      else expect(flaws.some(({ kind }) => kind === "lost" || kind === "partial")).toBe(true);
    }
  }
});

test("a file with gaps is marked, and cat stops before the first", async () => {
  const devices = reference("raid0-3").toSpliced(2, 1);
  const to = scratchFolder();
  const { code, stderr } = await runExofs("extract", "--inode=14", "--to", to, ...devices);
  expect([code, stderr, readdirSync(to)]).toEqual([
    4,
    expect.stringMatching(/partial: #14 .*lost with device 2/),
    ["#14.partial"],
  ]);
  const [part, whole] = await Promise.all(
    [devices, reference("raid0-3")].map((named) => runExofs("cat", "--inode=14", ...named)),
  );
  expect([part.code, whole.code, part.bytes.length < whole.bytes.length]).toEqual([4, 0, true]);
  expect(part.bytes).toEqual(whole.bytes.subarray(0, part.bytes.length));
});

test("ls lists every name with a device gone, and marks what is a guess", async () => {
  const { code, stdout } = await runExofs("ls", "-R", "--json", ...reference("raid5-4").slice(0, 3));
  const rows = new Map(
    stdout
      .trim()
      .split("\n")
      .map(JSON.parse)
      .map((row) => [row.path, row]),
  );
  expect([code, rows.size, rows.get("/links/len19").target, rows.get("/dev/null").rdev]).toEqual([
    4,
    83,
    undefined,
    undefined,
  ]);
  expect(["/links/len19", "/sparse.bin", "/big.bin"].map((path) => rows.get(path).inferred)).toEqual([
    true,
    true,
    undefined,
  ]);
});

test("cat says that a size is inferred", async () => {
  const { code, stdout, stderr } = await runExofs(
    "cat",
    "--path=/hello.txt",
    ...reference("raid5-4").slice(1),
  );
  expect([code, stdout, stderr]).toEqual([
    0,
    "hello, exofs\n",
    expect.stringMatching(/size and metadata are inferred/),
  ]);
});

test.each(["single", "raid5-4"])(
  "bytes that a device of %s cannot read come from parity, or are listed",
  async (name) => {
    const osds = await inMemory(name);
    const read = osds[0].read.bind(osds[0]);
    osds[0].read = async (pid, oid, ...rest) => {
      if (oid === objectIdOf(INO.big)) throw new OsdError("medium", "osd0", "unreadable");
      return read(pid, oid, ...rest);
    };
    const { tree, kindsOf } = await extracted(osds);
    const expected =
      name === "single"
        ? [undefined, true, ["partial"]]
        : [byPath(referenceTree(name)).get("/big.bin").sha256, false, []];
    expect([tree.get("/big.bin")?.sha256, tree.has("/big.bin.partial"), kindsOf("/big.bin")]).toEqual(
      expected,
    );
  },
);

test.each(CRASHED)("%s: --orphans brings back every file but the one that is gone", async (name) => {
  const { tree, kindsOf } = await extracted(reference(name), { orphans: true });
  const hashes = new Set([...tree.values()].map(({ sha256 }) => sha256));
  const before = referenceTree(name, "before.jsonl");
  expect(before.filter(({ sha256 }) => sha256 && !hashes.has(sha256)).map(({ path }) => path)).toEqual([
    "/sizes/8192",
  ]);
  expect([kindsOf("/sizes/8192"), tree.get("/lost+found/#14").sha256]).toEqual([
    ["lost"],
    before.find(({ ino }) => ino === 14).sha256,
  ]);
  expect((await runExofs("ls", "-R", ...reference(name))).code).toBe(4);
});

test("without a root, whole subtrees come back with their names", async () => {
  const osds = await inMemory("single");
  await osds[0].remove(PID, objectIdOf(INO.root));
  await expect(extracted(osds)).rejects.toThrow(/root directory is gone/);
  const { tree, kindsOf } = await extracted(osds, { orphans: true });
  expect([kindsOf("/"), tree.has("/lost+found/#57/moved/f"), tree.has("/lost+found/#55")]).toEqual([
    ["lost"],
    true,
    false,
  ]);
});

const entry = (name, ino, type) => ({ name: Buffer.from(name), ino, type });

async function makeDirectory({ volume }, ino, entries) {
  const data = await createNode(
    volume,
    ino,
    newInode({ mode: modeOf(FileType.directory, 0o755), size: 4096n }, 0),
  );
  await writeData(data, 0n, packChunks([...dotEntries(ino, INO.root), ...entries])[0]);
}

test.each([false, true])("no name or symlink leads out of the folder, with force %s", async (force) => {
  const outside = scratchFolder();
  const to = scratchFolder();
  const osds = await inMemory("single");
  writeFileSync(join(outside, "victim"), "safe");
  const surgery = await Surgery.on(osds);
  for (const [ino, target] of [
    [100n, outside],
    [101n, join(outside, "victim")],
  ]) {
    const inode = newInode({ mode: modeOf(FileType.symlink, 0o777), size: BigInt(target.length) }, 0);
    await writeData(await createNode(surgery.volume, ino, inode), 0n, Buffer.from(target));
  }
  await makeDirectory(surgery, 102n, [
    ...[entry("d", 100n, 7), entry("d", INO.b, 2), entry("f", 101n, 7), entry("f", INO.big, 1)],
    ...[
      entry("there", INO.many, 2),
      entry("too", INO.big, 1),
      entry("loop", 102n, 2),
      entry("..", 27n, 2),
      entry("..xup", INO.big, 1),
    ],
  ]);
  const chunk = await osds[0].read(PID, objectIdOf(102n), 0n, 4096);
  await osds[0].write(PID, objectIdOf(102n), BigInt(chunk.indexOf("xup")), Buffer.from("/"));
  mkdirSync(join(to, "out"));
  symlinkSync(outside, join(to, "out/there"));
  symlinkSync(join(outside, "victim"), join(to, "out/too"));
  const before = hostTree(outside);

  const { flaws } = await extract({ devices: osds, inode: 102n, to: join(to, "out"), force });
  expect([hostTree(outside), readdirSync(to)]).toEqual([before, ["out"]]);
  expect(readdirSync(join(to, "out")).sort()).toEqual([".._up", "d", "d#57", "f", "f#14", "there", "too"]);
  expect(lstatSync(join(to, "out/there")).isDirectory()).toBe(force);
  expect(flaws.map(({ path }) => String(path))).toEqual(expect.arrayContaining(["#102/loop", "#102"]));
});

test("a tree deeper than the longest path is extracted", async () => {
  const osds = await inMemory("single");
  const to = scratchFolder();
  const surgery = await Surgery.on(osds);
  const name = "d".repeat(200);
  for (let ino = 100n; ino < 130n; ino++) await makeDirectory(surgery, ino, [entry(name, ino + 1n, 2)]);
  await makeDirectory(surgery, 130n, [entry("end", 4n, 1)]);
  expect(await extract({ devices: osds, inode: 100n, to })).toMatchObject({ paths: 32, flaws: [] });
  expect(
    execFileSync("find", [to, "-name", "end", "-execdir", "cat", "{}", ";"], {
      env: { PATH: "/usr/bin:/bin" },
    }).toString(),
  ).toBe("hello, exofs\n");
  execFileSync("rm", ["-rf", join(to, name)]);
});

test("huge sizes end quickly, and an unknown layout is not guessed at", async () => {
  const osds = await inMemory("raid0-3");
  const surgery = await Surgery.on(osds);
  await surgery.setInode(INO.big, { size: 2n ** 62n });
  await surgery.setInode(INO.many, { size: 2n ** 62n });
  for (const osd of surgery.copies(4n))
    await osd.setAttributes(PID, objectIdOf(4n), [{ page: 0x10003, number: 2, value: Buffer.alloc(32, 7) }]);
  const { to, kindsOf } = await extracted(osds);
  expect([kindsOf("/big.bin"), kindsOf("/hello.txt"), existsSync(join(to, "hello.txt"))]).toEqual([
    ["refused"],
    ["lost"],
    false,
  ]);
  expect(readFileSync(join(to, "new.txt")).length).toBe(14);
  const written = [];
  expect(
    (await cat({ devices: osds, inode: 4n, write: (bytes) => void written.push(bytes) })).flaws,
  ).toMatchObject([{ kind: "lost" }]);
  expect(written).toEqual([]);
  await extract({ devices: osds, tar: (bytes) => void written.push(bytes) });
  expect(Buffer.concat(written).length).toBeLessThan(4 << 20);
});

test("a cancelled extraction leaves no half file and no half archive", async () => {
  for (const key of ["to", "tar"]) {
    const control = new AbortController();
    const place = join(scratchFolder(), "out");
    const osds = await inMemory("single");
    const read = osds[0].read.bind(osds[0]);
    osds[0].read = (pid, oid, offset, length) => {
      if (length > 200_000) control.abort();
      return read(pid, oid, offset, length);
    };
    await expect(extract({ devices: osds, [key]: place, signal: control.signal })).rejects.toThrow(
      /cancelled/,
    );
    expect(existsSync(key === "to" ? join(place, "big.bin") : place)).toBe(false);
  }
});
