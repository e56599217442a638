import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cat, extract, inodeInfo, list } from "../../src/index.js";
import { binPath, runExofs, start } from "../support/commands.js";
import { hostTree, IS_ROOT, portable, portableReference } from "../support/host-tree.js";
import { inMemory } from "../support/surgery.js";
import { serve } from "../support/targets.js";
import {
  folderDigest,
  reference,
  referenceTree,
  scratchFolder,
  sha256,
  WITH_TREE,
} from "../support/volumes.js";

const sorted = (rows) => rows.toSorted((a, b) => ((a.path ?? a.pathHex) < (b.path ?? b.pathHex) ? -1 : 1));
const losses = ({ flaws }) => flaws.filter(({ kind }) => kind !== "skipped");

test.each(WITH_TREE)("ls -R --json of %s is what the driver listed", async (name) => {
  const { code, stdout } = await runExofs("ls", "-R", "--json", ...reference(name).toReversed());
  const expected = referenceTree(name).map(({ sha256, sha256Last8192, ...row }) => row);
  expect([code, sorted(stdout.trim().split("\n").map(JSON.parse))]).toEqual([0, sorted(expected)]);
});

test.each([...WITH_TREE, "raid5-4-bad-parity"])(
  "extracting %s gives its tree, to a folder and through tar",
  async (name) => {
    const devices = reference(name);
    const to = scratchFolder();
    const unpacked = scratchFolder();
    const tar = join(scratchFolder(), "a.tar");
    const expected = portableReference(name);
    expect(losses(await extract({ devices, to }))).toEqual([]);
    expect(portable(hostTree(to))).toEqual(expected);

    const { flaws } = await extract({ devices, tar });
    expect(flaws.map(({ kind, path }) => `${kind} ${path}`)).toEqual(
      expected.delete("/dev/sock") ? ["skipped /dev/sock"] : [],
    );
    spawnSync("tar", ["xpf", tar, "--numeric-owner", "-C", unpacked]);
    expect(portable(hostTree(unpacked))).toEqual(expected);
    expect(statSync(tar).size).toBeLessThan(2 << 20);
    for (const file of [to, unpacked].flatMap((folder) =>
      ["far.bin", "sparse.bin"].map((one) => join(folder, one)),
    ))
      if (existsSync(file) && (file.startsWith(to) || name === "far-raid0-3"))
        expect(statSync(file).blocks).toBeLessThan(256);
  },
);

test("another reader of pax gets the same names, sizes and owners from --tar -", async () => {
  const { code, bytes } = await runExofs("extract", "--tar", "-", ...reference("single"));
  const script = `import sys, tarfile, os
for m in tarfile.open(fileobj=sys.stdin.buffer, mode="r|"): print(os.fsencode(m.name[1:] or "/").hex(), m.uid, int(m.mtime), m.size if m.isfile() else "")`;
  const lines = execFileSync("python3", ["-c", script], { input: bytes }).toString().split("\n");
  const lineOf = (path, rest) => `${Buffer.from(path, "latin1").toString("hex")} ${rest}`;
  expect([code, lines.length - 1]).toEqual([0, 82]);
  expect(lines).toEqual(
    expect.arrayContaining([
      lineOf("/names/caf\xe9", "0 1797566643 8"),
      lineOf("/perm/1969", "0 -86400 4"),
      lineOf("/perm/setuid", "100000 1797566643 2"),
      lineOf("/sparse.bin", "0 1797566643 1011324"),
    ]),
  );
});

test("the commands work over iSCSI", async () => {
  const { addresses } = await serve(await inMemory("raid6-5"));
  const to = scratchFolder();
  expect((await runExofs("extract", "--to", to, ...addresses)).code).toBe(0);
  expect(portable(hostTree(to))).toEqual(portableReference("raid6-5"));
});

test.each(["v0", "raid10-6", "raid5-groups-8"])("cat gives every file of %s", async (name) => {
  for (const { path, pathHex, sha256: expected } of referenceTree(name).filter((row) => row.sha256)) {
    const parts = [];
    await cat({
      devices: reference(name),
      path: path ?? Buffer.from(pathHex, "hex"),
      write: (bytes) => void parts.push(Buffer.from(bytes)),
    });
    expect(sha256(Buffer.concat(parts)), path).toBe(expected);
  }
});

test("cat: a name that is not UTF-8, a reader that leaves, and what is no file", async () => {
  const [device] = reference("single");
  const script = `"$0" "$1" cat --path "$(printf '/names/caf\\351')" "$2"`;
  expect(execFileSync("sh", ["-c", script, process.execPath, binPath("exofs"), device]).length).toBe(8);

  const { child, ended } = start("exofs", ["cat", "--path=/far.bin", ...reference("far-raid0-3")]);
  child.stdout.once("data", () => child.stdout.destroy());
  expect(await ended).toMatchObject({ code: 0, stderr: "" });

  for (const [path, message] of [
    ["/a", /is a directory/],
    ["links/short", /symlink to \.\.\/hello.txt/],
    ["/none", /no such file/],
    ["/hello.txt/x", /a regular file stands/],
  ])
    expect(await runExofs("cat", "--path", path, device)).toMatchObject({
      code: 8,
      stdout: "",
      stderr: expect.stringMatching(message),
    });
});

test("ls escapes what could steer a terminal, and lists one directory or one file", async () => {
  const ls = async (...args) => (await runExofs("ls", ...args, ...reference("single"))).stdout;
  expect((await ls("--path=/names")).split("\n").slice(0, 5)).toEqual([
    "\\x1b[31mred",
    "-rf",
    "café 日本",
    "caf\\xe9",
    "line\\x0abreak",
  ]);
  expect(await ls("-l", "--path=/a/../perm/./setuid")).toMatch(
    /^-rwsr-xr-x +1 100000 200000 +2 2026-12-1\d \S+ setuid\n$/,
  );
  expect(await ls("-lR", "--inode=22")).toMatch(/^brw-rw---- .* 259:70000 .* #22\/wide$/m);
});

test("a subdirectory fills the folder, and a file goes into it", async () => {
  const devices = reference("single");
  const to = scratchFolder();
  await extract({ devices, to, path: "/b" });
  await extract({ devices, to, path: "/links/hard" });
  expect(readdirSync(to, { recursive: true }).sort()).toEqual(["hard", "moved", "moved/f"]);
});

test("what exists is kept without --force, and replaced with it", async () => {
  const devices = reference("single");
  const to = scratchFolder();
  const mine = join(to, "hello.txt");
  const tar = join(scratchFolder(), "a.tar");
  for (const file of [mine, tar]) writeFileSync(file, "mine");
  expect(await runExofs("extract", "--to", to, ...devices)).toMatchObject({
    code: 4,
    stderr: expect.stringMatching(/refused: \/hello.txt/),
  });
  expect(await runExofs("extract", "--tar", tar, ...devices)).toMatchObject({ code: 8 });
  expect([mine, tar, join(to, "links/hard")].map((file) => readFileSync(file, "utf8"))).toEqual([
    "mine",
    "mine",
    "hello, exofs\n",
  ]);
  expect((await runExofs("extract", "--force", "--to", to, ...devices)).code).toBe(0);
  expect(portable(hostTree(to))).toEqual(portableReference("single"));
});

test.skipIf(!IS_ROOT)("without root, device nodes are listed and the rest is restored", async () => {
  const to = scratchFolder();
  const osds = await inMemory("single");
  await extract({ devices: osds, to: scratchFolder() });
  for (const folder of [to, process.env.EXOFS_TEST_SCRATCH]) chmodSync(folder, 0o777);
  process.seteuid(65534);
  const { flaws } = await extract({ devices: osds, to: join(to, "out") }).finally(() => process.seteuid(0));
  expect(flaws.map(({ kind, path }) => `${kind} ${path}`)).toEqual([
    "skipped /dev/null",
    "skipped /dev/wide",
  ]);
  expect(hostTree(join(to, "out")).size).toBe(81);
});

test("info describes the volume, and says which members are missing", async () => {
  const devices = reference("raid5-groups-8").toSpliced(3, 1);
  const before = folderDigest(...devices);
  const { stdout } = await runExofs("info", ...devices);
  expect(stdout).toMatch(
    /RAID 5, 2 groups of 3.*16 KiB units; file data survives.*3 .* missing.*0 B +D0 +D1 +P0 +D4 +D5 +P2 +- +-/s,
  );
  const json = JSON.parse((await runExofs("info", "--json", ...devices)).stdout);
  expect(json).toMatchObject({
    pid: 0x10000,
    version: 1,
    nextId: 62,
    dataMap: { groupWidth: 3, stripeUnit: 16384 },
  });
  expect(json.devices.map(({ present }) => present)).toEqual([
    true,
    true,
    true,
    false,
    true,
    true,
    true,
    true,
  ]);
  expect(JSON.parse((await runExofs("info", "--json", "--inode=24", ...devices)).stdout)).toMatchObject({
    rdev: "259:70000",
    mode: "60660",
  });
  expect((await runExofs("info", "--path=/big.bin", ...devices)).stdout).toMatch(
    /inode 14, object 0x1000e.*0-16383 +0-16383/s,
  );
  await list({ devices, recursive: true, onPath() {} });
  expect(folderDigest(...devices)).toBe(before);
});

test.each(["single", "raid10-6", "raid6-5"])(
  "the object ranges that info gives hold the file, on %s",
  async (name) => {
    const devices = reference(name);
    const { pieces } = await inodeInfo({ devices, path: "/big.bin" });
    const bytesOf = ({ start, end, devices: [device], objectOffset }) =>
      readFileSync(`${devices[device]}/dfiles/0e/10000.1000e`).subarray(
        Number(objectOffset),
        Number(objectOffset + end - start),
      );
    expect(sha256(Buffer.concat(pieces.map(bytesOf)))).toBe(
      referenceTree(name).find(({ path }) => path === "/big.bin").sha256,
    );
  },
);
