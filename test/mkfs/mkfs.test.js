import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { FSCB_OID } from "../../src/format/ids.js";
import { check, decodeDeviceTable, mkfs } from "../../src/index.js";
import { interceptChanges } from "../../src/osd/intercept.js";
import { run, runMkfs } from "../support/commands.js";
import { readTree } from "../support/read-tree.js";
import { cloneAll, codesOf, failing, InjectedFailure, inMemory, snapshot } from "../support/surgery.js";
import {
  copyOfReference,
  FRESH,
  folderDigest,
  PID,
  POPULATED,
  reference,
  referenceFolder,
  scratchFolder,
} from "../support/volumes.js";

const FSCB = "00/10000.10000";
const TABLE = "01/10000.10001";
const ROOT = "02/10000.10002";
const objectIn = (store, file) =>
  existsSync(join(store, "dfiles", file)) ? readFileSync(join(store, "dfiles", file)) : undefined;

async function mkfsIn(line, cwd = scratchFolder()) {
  return { cwd, ...(await run("mkfs.exofs", line.split(" ").filter(Boolean), { cwd })) };
}

test.each([...FRESH, ...POPULATED.slice(2)])(
  "the command that made %s makes the same bytes",
  async (name) => {
    const line = readFileSync(join(referenceFolder(name), "mkfs.txt"), "utf8")
      .trim()
      .replace("mkfs.exofs", "")
      .replaceAll("/dev/", "");
    const { cwd, code } = await mkfsIn(`${line} ${name === "fresh-v0" ? "--fs-version=0" : ""}`);
    expect(code).toBe(0);
    const stores = reference(name).map((_, index) => join(cwd, `osd${index}`));
    for (const [index, store] of stores.entries()) {
      for (const file of FRESH.includes(name) ? [FSCB, TABLE, ROOT] : [TABLE])
        expect(objectIn(store, file)).toEqual(objectIn(reference(name)[index], file));
    }
    expect(await codesOf(stores, { scrub: true })).toEqual([]);
    expect((await readTree(stores)).get("/")).toMatchObject({
      mode: "40755",
      nlink: 2,
      size: 4096,
      uid: 0,
      gid: 0,
    });
  },
);

describe("the original's spellings", () => {
  const UUID = expect.stringMatching(/^[\da-f-]{36}$/);
  test.each([
    ["--pid=65536 --format A", [UUID], {}],
    ["--pid=0x10000 --format=0 A --osdname=U0", ["U0"], {}],
    ["--pid=0200000 --format --osdname=a0 A", ["a0"], {}],
    ["-p 65536 -d A -f100 -oU0", ["U0"], {}],
    [
      "-p0x10000 -r 5 -m0 -s 2 -g 3 -t 7 -f A B C",
      [UUID, UUID, UUID],
      { raidAlgorithm: 3, stripeUnit: 8192n, groupWidth: 3, groupDepth: 7 },
    ],
    ["--pid 65536 --stripe-pages 3 --format -- A B", [UUID, UUID], { stripeUnit: 12288n }],
    [
      "--pid=0x10000 --raid=5 --mirrors=0 --stripe_pages=4 --group_width=3 --group_depth=4096 --dev=A --format=0 --osdname=U0 --dev=B --format=0 --osdname=U1 --dev=C --format=0 --osdname=U2",
      ["U0", "U1", "U2"],
      { raidAlgorithm: 3, stripeUnit: 16384n, groupWidth: 3, groupDepth: 4096 },
    ],
    [
      "--pid=0x10000 --format --mirrors=1 --group_width=2 --group_depth=4294967295 --dev=A --osdname=U0 --dev=B --osdname=U1 --dev=C --osdname=U2 --dev=D --osdname=U3",
      ["U0", "U1", "U2", "U3"],
      { mirrorCount: 1, groupWidth: 2, groupDepth: 4294967295 },
    ],
    [
      "--pid=65536 --raid=4 --stripe_pages=64 --force --format A B C",
      [UUID, UUID, UUID],
      { raidAlgorithm: 2, stripeUnit: 262144n },
    ],
  ])("%s", async (line, names, map) => {
    const { cwd, code, stdout } = await mkfsIn(line);
    expect([code, stdout]).toEqual([0, expect.stringContaining("mount -t exofs -o pid=0x10000")]);
    const { devices, dataMap } = decodeDeviceTable(objectIn(join(cwd, "A"), TABLE));
    expect(devices.map(({ osdname }) => osdname.toString())).toEqual(names);
    expect(dataMap).toMatchObject({ numComps: names.length, ...map });
  });
});

test.each([
  ["", /Usage:/],
  ["--format A", /--pid is needed/],
  ["--pid=65536 --format", /no device/],
  ["--pid=65535 --format A", /at least 0x10000/],
  ["--pid=0x10000x --format A", /whole number/],
  ["--pid=0x10000000000000000 --format A", /64 bits/],
  ["--pid=65536 --mirrors=-1 --format A", /whole number/],
  ["--pid=65536 --format=lots A", /whole number/],
  ["--pid=65536 --format 100 A", /--format=100/],
  ["--pid=65536 --stripe_pages=0 --format A", /stripe pages/],
  ["--pid=65536 --group_depth=4294967296 --format A", /group depth/],
  ["--pid=65536 --raid=1 --format A B", /0, 4, 5 or 6/],
  ["--pid=65536 --raid=4 --format A B C", /RAID 4.*--force/s],
  ["--pid=65536 --raid=5 --force --format A B", /two data columns/],
  ["--pid=65536 --raid=6 --format A B", /at least 4 devices/],
  ["--pid=65536 --raid=5 --stripe_pages=33 --format A B C", /32 stripe pages.*--force/s],
  ["--pid=65536 --mirrors=1 --format A B C", /multiple/],
  ["--pid=65536 --group_width=2 --format A B", /group depth above 0/],
  ["--pid=65536 --group_width=3 --group_depth=1 --format A B", /needs 3 devices/],
  ["--pid=65536 --stripe_pages=524288 --format A B", /4 GiB/],
  ["--pid=65536 --fs-version=0 --format A B", /version 0 has one device/],
  ["--pid=65536 --fs-version=2 --format A", /unknown format version/],
  ["--pid=65536 --format A ./A/", /duplicate device/],
  ["--pid=65536 --format A -o same B -o same", /duplicate osdname/],
  [`--pid=65536 --format A -o ${"é".repeat(22)}`, /44 bytes/],
  ["--pid=65536 --format A -o one -o two", /ignored/],
  ["--pid=65536 --format --osdname= A", /empty/],
  ["--pid=65536 --fromat A", /Did you mean --format\?/],
  ["--pid=65536 --mirror=1 --format A B", /Did you mean --mirrors\?/],
  ["--pid=65536 --stripe_page=1 --format A", /Did you mean --stripe_pages\?/],
  ["-pid=65536 --format A", /Did you mean --pid\?/],
  ["--pid=65536 –format A", /en dash.*--format/s],
  ["--pid=65536 --format A -z undo", /only with --upgrade/],
])("'%s' is a usage error, and creates nothing", async (line, message) => {
  const { cwd, code, stderr } = await mkfsIn(line);
  expect([code, stderr, readdirSync(cwd)]).toEqual([16, expect.stringMatching(message), []]);
});

test.each([
  ["file", /plain file/],
  ["/dev/null", /device node/],
  ["/dev/exofs-no-such-device", /never created under \/dev/],
  ["to-dev/exofs-no-such-device", /never created under \/dev/],
  ["documents", /not a store and not empty/],
  ["file/below", /ENOTDIR/],
])("with %s as the last device, the first is not touched", async (last, message) => {
  const [store] = copyOfReference("single");
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "file"), "data");
  mkdirSync(join(cwd, "documents/md"), { recursive: true });
  writeFileSync(join(cwd, "documents/md/notes.md"), "data");
  const before = folderDigest(store, cwd);
  const link = join(scratchFolder(), "to-dev");
  symlinkSync("/dev", link);
  const { code, stderr } = await mkfsIn(
    `--pid=65536 --format ${store} new ${last.replace(/^to-dev/, link)}`,
    cwd,
  );
  expect([code, stderr, folderDigest(store, cwd)]).toEqual([8, expect.stringMatching(message), before]);
});

test("without --format, other partitions stay and the same pid is replaced; it says what was there", async () => {
  const devices = copyOfReference("single");
  expect(await runMkfs("--pid=0x22222", "--dev", ...devices)).toMatchObject({ code: 0, stderr: "" });
  expect((await check({ devices, pid: PID })).inodes).toBe(52);
  await expect(check({ devices })).rejects.toThrow(/more than one exofs/);

  expect(await runMkfs("--pid=0x10000", ...devices, "--osdname=ignored")).toMatchObject({
    code: 16,
    stderr: expect.stringContaining("ignored"),
  });
  expect(await runMkfs("--pid=0x10000", ...devices)).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/contains an exofs file system in partition 0x10000.*54 objects/),
  });
  for (const pid of [PID, 0x22222n])
    expect(await check({ devices, pid })).toMatchObject({ inodes: 1, problems: [] });
  expect((await snapshot(devices))[0][`${PID}/0`].attributes).toEqual([]);

  expect((await runMkfs("--pid=0x10000", "--format", ...devices)).stderr).toContain("0x22222");
  expect(
    readdirSync(join(devices[0], "dfiles"), { recursive: true }).filter((name) => name.includes(".")),
  ).toHaveLength(3);
});

test("a dry run prints the plan and changes nothing", async () => {
  const [store] = copyOfReference("single");
  const before = folderDigest(store);
  const { cwd, code, stdout, stderr } = await mkfsIn(`-n --pid=65536 --mirrors=1 --format ${store} new`);
  expect([code, stdout, stderr]).toEqual([
    0,
    expect.stringMatching(/Would make.*2 copies/s),
    expect.stringContaining("contains an exofs"),
  ]);
  expect([readdirSync(cwd), folderDigest(store)]).toEqual([[], before]);
});

test("a refused confirmation changes nothing", async () => {
  const osds = await inMemory("single");
  const before = await snapshot(osds);
  await expect(
    mkfs({ pid: PID, devices: [{ device: osds[0], format: true }], confirm: () => false }),
  ).rejects.toThrow(/cancelled/);
  expect(await snapshot(osds)).toEqual(before);
});

test("the old FSCB goes first, and the new one is written last", async () => {
  const changes = [];
  const osds = (await inMemory("mirror-2")).map((osd) =>
    interceptChanges(osd, (change, apply) => changes.push(change) && apply()),
  );
  await mkfs({ pid: PID, mirrors: 1, devices: osds.map((device) => ({ device })) });
  const onFscb = changes.map(({ parameters }) => parameters[1] === FSCB_OID);
  expect([...onFscb.slice(0, 2), ...onFscb.slice(-4)]).toEqual(Array(6).fill(true));
  expect(onFscb.slice(2, -4)).not.toContain(true);
});

test.each([true, false])(
  "any write that fails is an error, and a second run finishes (format: %s)",
  async (format) => {
    const start = await inMemory("fresh-raid5-4");
    const make = (osds) => mkfs({ pid: PID, raid: 5, devices: osds.map((device) => ({ device, format })) });
    const whole = failing(cloneAll(start), Infinity, { staysDown: false });
    await make(whole.osds);
    for (let at = 0; at < whole.count; at++) {
      const osds = cloneAll(start);
      await expect(make(failing(osds, at, { staysDown: false }).osds)).rejects.toThrow(InjectedFailure);
      await make(osds);
      expect(await codesOf(osds, { scrub: true })).toEqual([]);
    }
  },
);
