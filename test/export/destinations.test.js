import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { objectIdOf } from "../../src/format/ids.js";
import { extract, OsdError } from "../../src/index.js";
import { quirks } from "../support/awkward-fs.js";
import { binPath } from "../support/commands.js";
import { hostTree, IS_ROOT, portable } from "../support/host-tree.js";
import { filesIn, folderOf, volumeOf } from "../support/small-trees.js";
import { scratchFolder } from "../support/volumes.js";

vi.mock("node:fs", async (original) =>
  (await import("../support/awkward-fs.js")).awkwardFs(await original()),
);
afterEach(() => Object.assign(quirks, { fail: undefined, fold: undefined, storesFolded: false }));

const LARGE = "large".repeat(20_000);
const awkward = () => join(scratchFolder(), "awkward");
const lowerCase = (name) => name.toLowerCase();
const lines = ({ flaws }) =>
  flaws.map(({ kind, path, savedAs }) => `${kind} ${path} ${savedAs ?? ""}`.trim());

test("metadata that cannot be set costs no data, and is summed up once", async () => {
  const files = { "a/b/small": "x", "a/large": LARGE, top: "y" };
  const rootdir = folderOf(files);
  for (const name of Object.keys(files)) {
    if (IS_ROOT) fs.chownSync(join(rootdir, name), 7, 7);
    fs.chmodSync(join(rootdir, name), 0o4755);
  }
  const devices = await volumeOf(rootdir);
  const to = awkward();
  quirks.fail = (call) => /chmod|chown|utimes/.test(call) && "EPERM";
  const { paths, flaws } = await extract({ devices, to });
  expect([paths, filesIn(to)]).toEqual([6, files]);
  expect(flaws.map(({ kind, reason, paths }) => [kind, reason.split(" ")[1], paths]).sort()).toEqual(
    ["mode", ...(IS_ROOT ? ["owner"] : []), "times"].map((property) => ["skipped", property, 6]),
  );

  quirks.fail = (call) => /chown/.test(call) && "EINVAL";
  await extract({ devices, to, force: true });
  for (const name of Object.keys(files))
    expect(fs.statSync(join(to, name)).mode & 0o7777).toBe(IS_ROOT ? 0o755 : 0o4755);
});

test("without hard links, symlinks or truncation, every name still has its data", async () => {
  const files = { a: LARGE, "s.symlink": "mine", zeros: "x".padEnd(9000, "\0") };
  const links = { b: { link: "a" }, "d/c": { link: "a" }, s: { symlink: "../there" } };
  const devices = await volumeOf(folderOf({ ...files, ...links }));
  const to = awkward();
  quirks.fail = (call) => /^(link|symlink|ftruncate)$/.test(call) && "EPERM";
  for (const force of [false, true]) {
    const result = await extract({ devices, to, force });
    expect(filesIn(to)).toEqual({ ...files, b: LARGE, "d/c": LARGE, "s.symlink.1": "../there" });
    expect([lines(result), result.flaws[1].paths]).toEqual([["renamed /s s.symlink.1", "skipped /b"], 2]);
  }
});

test("a link that cannot be made takes no other file with it", async () => {
  const devices = await volumeOf(folderOf({ a: "x", b: { link: "a" } }));
  const to = folderOf({ "#4": "mine" }, awkward());
  quirks.fail = (call, name) => call === "link" && !fs.existsSync(join(to, name)) && "EPERM";
  await extract({ devices, to, force: true });
  expect(filesIn(to)).toEqual({ "#4": "mine", a: "x", b: "x" });
});

test("after too many links, the later names share the copy", async () => {
  const devices = await volumeOf(folderOf({ a: "x", b: { link: "a" }, c: { link: "a" } }));
  const to = awkward();
  quirks.fail = (call, name) => call === "link" && name === "b" && "EMLINK";
  await extract({ devices, to });
  expect(["a", "b", "c"].map((name) => fs.statSync(join(to, name)).nlink)).toEqual([1, 2, 2]);
});

const TWINS = {
  "Docs/f": "1",
  "docs/f": "2",
  Notes: "3",
  notes: "4",
  BIG: `5${LARGE}`,
  big: `6${LARGE}`,
  MIXED: "7",
  "mixed/f": "8",
  Other: "9",
};

test.each([
  [false, false],
  [true, false],
  [true, true],
])(
  "where case is folded, no file replaces another: force %s, stored folded %s",
  async (force, storesFolded) => {
    const devices = await volumeOf(folderOf(TWINS));
    const to = awkward();
    Object.assign(quirks, { fold: lowerCase, storesFolded });
    const { flaws } = await extract({ devices, to, force });
    const first = filesIn(to);
    expect(Object.values(first).sort()).toEqual(Object.values(TWINS));
    expect(flaws.map(({ kind }) => kind)).toEqual(Array(4).fill("renamed"));

    await extract({ devices, to, force: true });
    if (storesFolded) expect(new Set(Object.values(filesIn(to)))).toEqual(new Set(Object.values(TWINS)));
    else expect(filesIn(to)).toEqual(first);
  },
);

test("an older file in another case is kept without force, and replaced once with it", async () => {
  const devices = await volumeOf(folderOf({ Notes: "1", notes: "2" }));
  const to = folderOf({ NOTES: "mine" }, awkward());
  quirks.fold = lowerCase;
  expect(lines(await extract({ devices, to }))).toEqual(["refused /Notes", "renamed /notes notes#5"]);
  expect(filesIn(to)).toEqual({ NOTES: "mine", "notes#5": "2" });
  await extract({ devices, to, force: true });
  expect(filesIn(to)).toEqual({ Notes: "1", "notes#5": "2" });
});

test.each(["EINVAL", "ENOENT", "EPERM", "EILSEQ", "ENAMETOOLONG"])(
  "a name that is refused with %s is changed and listed",
  async (errno) => {
    const long = `${"l".repeat(200)}.jpg`;
    const files = { "a:b": "1", "a%3Ab": "2", "caf\xe9": "3", "con.txt": "4", "d?/end.": "5", [long]: "6" };
    const devices = await volumeOf(folderOf({ ...files, "\xc3\xa9*": LARGE, "\xc3\xa9|": { link: "a:b" } }));
    const to = awkward();
    quirks.fail = (_, name) => /[:?*|\xe9]|\.$|^con\b|.{144}/.test(name) && errno;
    for (const force of [false, true]) {
      const { flaws } = await extract({ devices, to, force });
      expect(filesIn(to)).toEqual({
        "a%3Ab#5": "1",
        "a%3Ab": "2",
        "caf%E9": "3",
        "%63on.txt": "4",
        "d%3F/end%2E": "5",
        [`${"l".repeat(100)}#9.jpg`]: "6",
        "\xc3\xa9%2A": LARGE,
        "\xc3\xa9%7C": "1",
      });
      expect(flaws.map(({ kind }) => kind)).toEqual([
        ...Array(8).fill("renamed"),
        ...(errno === "EPERM" ? ["skipped"] : []),
      ]);
    }
  },
);

test("a file that fails while it is read never keeps its name, nor takes another's", async () => {
  const devices = await volumeOf(folderOf({ "F.PARTIAL": LARGE, f: LARGE }));
  const to = awkward();
  const read = devices[0].read.bind(devices[0]);
  devices[0].read = async (pid, oid, ...rest) => {
    if (oid === objectIdOf(5n)) throw new OsdError("medium", "osd0", "unreadable");
    return read(pid, oid, ...rest);
  };
  quirks.fold = lowerCase;
  for (const force of [true, false]) {
    await extract({ devices, to, force });
    expect(filesIn(to)).toEqual({ "F.PARTIAL": LARGE, "f.partial#5": "\0".repeat(LARGE.length) });
  }
});

test.each([
  ["write", "large", "ENOSPC"],
  ["write", "small", "EDQUOT"],
  ["close", "large", "EDQUOT"],
  ["close", "small", "ENOSPC"],
  ["mkdir", "d", "ENOSPC"],
])(
  "a disk that is full at the %s of %s names the path, and a second run finishes",
  async (at, file, code) => {
    const files = { "d/small": "x", "d/large": LARGE };
    const devices = await volumeOf(folderOf(files));
    const to = awkward();
    quirks.fail = (call, name) => call === at && name === file && code;
    await expect(extract({ devices, to })).rejects.toMatchObject({
      code,
      message: expect.stringMatching(`awkward/(d/)?${file}: `),
      hint: expect.stringMatching(/Make room.*--force/),
    });
    expect(filesIn(to)).not.toHaveProperty([`d/${file}`]);
    quirks.fail = undefined;
    expect([(await extract({ devices, to, force: true })).flaws, filesIn(to)]).toEqual([[], files]);
  },
);

test("a full disk names the archive, and leaves none", async () => {
  const devices = await volumeOf(folderOf({ a: "x" }));
  const tar = `${awkward()}.tar`;
  quirks.fail = (call) => call === "write" && "ENOSPC";
  await expect(extract({ devices, tar })).rejects.toThrow(`cannot write ${tar}`);
  expect(fs.existsSync(tar)).toBe(false);
});

test.skipIf(!IS_ROOT)("without root, a second run gets past any mode that the first one set", async () => {
  const rootdir = folderOf({ "none/in/f": "1", "read/f": LARGE, "search/f": "3", z: { link: "none/in/f" } });
  const modes = { "none/in": 0, none: 0, "read/f": 0o400, read: 0o555, search: 0o100, "": 0o400 };
  for (const [name, mode] of Object.entries(modes)) fs.chmodSync(join(rootdir, name), mode);
  const devices = await volumeOf(rootdir);
  const to = awkward();
  for (const folder of [join(to, ".."), process.env.EXOFS_TEST_SCRATCH]) fs.chmodSync(folder, 0o777);
  const withoutOwners = (folder) =>
    [...portable(hostTree(folder))].map(([path, { uid, gid, ...row }]) => [path, row]);
  for (const force of [false, true]) {
    process.seteuid(65534);
    const { flaws } = await extract({ devices, to, force }).finally(() => process.seteuid(0));
    expect([flaws, withoutOwners(to)]).toEqual([[], withoutOwners(rootdir)]);
  }
});

test("the destination is the folder that the kernel would name", async () => {
  const folder = folderOf({ "real/inner/keep": "", link: { symlink: "real/inner" } });
  await extract({ devices: await volumeOf(folderOf({ f: "x" })), to: `${folder}/link/../out` });
  expect(filesIn(folder)).toEqual({ "real/inner/keep": "", "real/out/f": "x" });
});

test("--rootdir, --to and --tar take paths that are not UTF-8", () => {
  const cwd = folderOf({ "in\xe9/f": "x" });
  const script = `e=$(printf '\\351')
    "$0" "$1" --pid=65536 --format --rootdir "in$e" osd
    "$0" "$2" extract --to "out$e/sub$e" osd
    "$0" "$2" extract --tar="tar$e" osd`;
  execFileSync("sh", ["-ec", script, process.execPath, binPath("mkfs.exofs"), binPath("exofs")], { cwd });
  expect(fs.readdirSync(cwd, "latin1").sort()).toEqual(["in\xe9", "osd", "out\xe9", "tar\xe9"]);
  expect(filesIn(`${cwd}/out\xe9`)).toEqual({ "sub\xe9/f": "x" });
});
