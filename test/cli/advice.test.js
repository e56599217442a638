import { spawnSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { mkfs } from "../../src/index.js";
import { withDevices } from "../../src/osd/open.js";
import { binPath } from "../support/commands.js";
import { INO, Surgery } from "../support/surgery.js";
import { referenceFolder, scratchFolder } from "../support/volumes.js";

/** A folder with copies of reference volumes, and a shell in it that has our commands. */
function desk(volumes = {}) {
  const [cwd, bin] = [scratchFolder(), scratchFolder()];
  for (const [name, volume] of Object.entries(volumes))
    cpSync(referenceFolder(volume), join(cwd, name), { recursive: true });
  for (const command of ["exofs", "exofs-fsck", "mkfs.exofs"])
    symlinkSync(binPath(command), join(bin, command));
  const env = { ...process.env, PATH: `${bin}:${process.env.PATH}`, NO_COLOR: "1" };
  const type = (line) => {
    const { status, stdout, stderr } = spawnSync("sh", ["-c", line], { cwd, env, encoding: "utf8" });
    const said = stdout + stderr;
    const suggested = said.match(/(?<=^ +)(exofs|exofs-fsck|mkfs\.exofs) .*/gm) ?? [];
    return { code: status, said, suggested };
  };
  /** Runs a line, and then each command that it suggests. Gives what they all said. */
  const follow = (line, ...codes) => {
    const first = type(line);
    const results = [first, ...first.suggested.map(type)];
    expect(
      results.map(({ code }) => code),
      results.map(({ said }) => said.slice(0, 1000)).join("\n"),
    ).toEqual(codes);
    return results.map(({ said }) => said);
  };
  return { type, follow, at: (path) => join(cwd, path) };
}

test("members that lie beside the one named are found with the line that the check gives", () => {
  const [advice, result] = desk({ "my v": "raid5-4" }).follow("exofs-fsck -n 'my v/osd1'", 4, 0);
  expect(advice).toMatch(/my v\/osd0, my v\/osd2 and my v\/osd3 are members too/);
  expect(advice).not.toMatch(/replace/);
  expect(result).toMatch(/clean.*4 devices/);
});

test("replace is offered where it succeeds, also beside another partition", async () => {
  const { follow, type, at } = desk({ v: "raid6-5" });
  for (const store of ["v/osd0", "v/osd3"]) rmSync(at(store), { recursive: true });
  await mkfs({ pid: 0x20000n, devices: [{ device: at("v/osd1") }] });
  follow("exofs-fsck -n --pid=0x10000 v/osd*", 4, 0);
  expect(type("exofs-fsck -n --pid=0x10000 NEW1 NEW2 v/osd*").said).toMatch(/5 devices/);
});

test("beyond redundancy, the check offers a rescue", () => {
  const { follow, at } = desk({ v: "raid5-4" });
  for (const store of ["v/osd0", "v/osd3"]) rmSync(at(store), { recursive: true });
  const [advice] = follow("exofs-fsck -n v/osd*", 4, 4);
  expect(advice).not.toMatch(/replace/);
  expect(readdirSync(at("rescued"))).not.toEqual([]);
});

test.each([
  ["exofs-fsck -n v", 8, /clean/],
  ["exofs ls -l .", 8, /hello.txt/],
  ["mkfs.exofs --upgrade -n v", 8, /already/],
  ["exofs cat /hello.txt v/osd0 v/osd1", 16, /hello/i],
  ["exofs cat --scan v hello.txt", 16, /hello/i],
  ["exofs ls /sizes v/osd0 v/osd1", 8, /8192/],
  ["mkfs.exofs -p 0x20000 v/osd0 a b", 8, /osd0, osdname \S+\n.*formatted\n.*formatted/],
])("%s shows the right line", (line, code, result) => {
  expect(desk({ v: "mirror-2" }).follow(line, code, 0)[1]).toMatch(result);
});

test.each(["LABEL=x", "absent", "empty"])("a check of %s does not suggest formatting it", (device) => {
  const { follow, at } = desk();
  mkdirSync(at("empty"));
  expect(follow(`exofs-fsck ${device}`, 8)[0]).not.toMatch(/format|mkfs/);
});

test("sizes and RAID levels may be written as elsewhere", () => {
  const { type } = desk();
  expect(type("mkfs.exofs -np65536 --raid=raid5 a --format=10G b -f1.5t c --format=512MiB").said).toMatch(
    /RAID 5.*10 GiB.*1.5 TiB.*512 MiB/s,
  );
  expect(type("mkfs.exofs -p65536 --format 10G a")).toMatchObject({
    code: 16,
    said: expect.stringMatching(/--format=10G/),
  });
  for (const [level, devices, mirrors] of [
    ["1", "a b c", 2],
    ["raid10", "a b c d", 1],
  ]) {
    const [option] = type(`mkfs.exofs -fp65536 --raid=${level} ${devices}`).said.match(/--mirrors=\d/);
    expect([option, type(`mkfs.exofs -fp65536 ${option} ${devices}`).code]).toEqual([
      `--mirrors=${mirrors}`,
      0,
    ]);
  }
});

test("protect gives the line that repairs the volume", () => {
  const { follow } = desk({ v: "crash-raid5-4" });
  follow("exofs protect v/osd*", 8, 1);
  follow("exofs protect v/osd*", 0);
});

test("replace gives the line that wipes a device that it cannot read", () => {
  const { follow, at } = desk({ v: "mirror-2" });
  writeFileSync(at("v/osd1/md/osd.db"), "not a database, by a long way".repeat(50));
  follow("exofs replace --with v/osd1 v/osd0", 8, 0);
  follow("exofs replace --force --with v/osd1 v/osd0", 0);
});

test("where most members are old, the check gives the line that saves their state", () => {
  const { follow, at } = desk({ v: "history-raid5-4" });
  follow("exofs-fsck -n v/then/osd[012] v/osd3", 4, 4);
  expect(existsSync(at("then/hello.txt"))).toBe(true);
});

test("where each side has changes of its own, the lines save both and keep either", async () => {
  const { type, follow, at } = desk({ v: "history-mirror-2" });
  const change = async (osds) => (await Surgery.on(osds)).setInode(INO.empty, { mode: 0o100600, ctime: 2e9 });
  await withDevices([at("v/then/osd0"), at("v/then/osd1")], { write: true }, change);
  const { suggested } = type("exofs-fsck -y v/then/osd0 v/osd1");
  expect(suggested).toHaveLength(4);
  expect(type("exofs ls v/then/osd0 v/osd1").suggested).toEqual(suggested);
  for (const line of suggested.slice(0, 2)) follow(line, 0);
  for (const line of suggested.slice(2)) {
    type("cp -a v saved");
    follow(line, 0);
    follow("exofs-fsck -n v/then/osd0 v/osd1", 0);
    type("rm -r v && mv saved v");
  }
});

test("a full disk under standard output is named", () => {
  expect(desk({ v: "single" }).follow("exofs extract --tar - v/osd0 >/dev/full", 8)[0]).toMatch(
    /^exofs: cannot write to standard output: no space left on device\n.*disk.*is full.*\n$/,
  );
});

describe.skipIf(spawnSync("script", ["--version"]).status !== 0)("like messages", () => {
  const onTerminal = (line) => `script -qec '${line}' /dev/null </dev/null`;
  const linesOf = ({ said }, pattern) => said.match(pattern)?.length ?? 0;

  test.each([
    ["exofs extract --force --to out v/osd[123]", /inferred: \//g],
    ["exofs ls -R v/osd[123]", /inferred: \//g],
    ["exofs replace --force --with new v/osd[123]", /its metadata is a guess: /g],
  ])("of %s fold on a terminal only", (line, pattern) => {
    const fresh = (command) => desk({ v: "raid5-4" }).type(command);
    const [all, folded] = [linesOf(fresh(line), pattern), fresh(onTerminal(line))];
    expect([linesOf(folded, pattern), linesOf(fresh(onTerminal(`${line} -v`)), pattern)]).toEqual([5, all]);
    expect(folded.said).toMatch(new RegExp(`and ${all - 5} more .*; -v shows all`));
  });

  test("of the check fold before the verdict", () => {
    const { type } = desk({ v: "single" });
    type("truncate -s 0 v/osd0/dfiles/02/*.10002");
    const [all, folded] = [
      linesOf(type("exofs-fsck -n v/osd0"), /\[orphan\]/g),
      type(onTerminal("exofs-fsck -n v/osd0")),
    ];
    expect(folded.said).toMatch(
      new RegExp(`and ${all - 5} more \\[orphan\\]; -v shows all.*problems found`, "s"),
    );
    expect(linesOf(type(onTerminal("exofs-fsck -nv v/osd0")), /\[orphan\]/g)).toBe(all);
  });
});
