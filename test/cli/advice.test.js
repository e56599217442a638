import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { exofsCommands } from "../../src/cli/exofs/main.js";
import { fsckCommand } from "../../src/cli/fsck/main.js";
import { mkfsCommand } from "../../src/cli/mkfs/main.js";
import { parse } from "../../src/cli/parser.js";
import { mkfs } from "../../src/index.js";
import { runExofs } from "../support/commands.js";
import { desk } from "../support/desk.js";
import { inMemory } from "../support/surgery.js";
import { serve } from "../support/targets.js";

test("members that lie beside the one named are found with the line that the check gives", () => {
  const [advice, result] = desk({ "my v": "raid5-4" }).follow("exofs-fsck -n 'my v/osd1'", 4, 0);
  expect(advice).toMatch(/my v\/osd0, my v\/osd2 and my v\/osd3 are members too/);
  expect(advice).not.toMatch(/replace|unreadable/);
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
  expect(advice).not.toMatch(/replace|unreadable/);
  expect(readdirSync(at("rescued"))).not.toEqual([]);
});

test.each([
  ["exofs-fsck -n v v/osd0", 8, /clean/],
  ["exofs cat /hello.txt v/osd0 v/osd1", 16, /hello/i],
  ["exofs cat --scan v hello.txt", 16, /hello/i],
  ["exofs ls /sizes v/osd0 v/osd1", 8, /8192/],
  ["mkfs.exofs -p 0x20000 v/osd0 a b", 8, /osd0, osdname \S+\n.*formatted.*\n.*formatted/],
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

test("where most members are old, the check gives the lines that save the files and go on", () => {
  const { follow, at } = desk({ v: "history-raid5-4" });
  follow("exofs-fsck -n v/then/osd[012] v/osd3", 4, 4, 4, 1);
  expect([existsSync(at("then/hello.txt")), existsSync(at("rescued/sizes/8192"))]).toEqual([true, true]);
  follow("exofs-fsck -n --scrub v/then/osd[012] v/osd3", 0);
});

test("where each side has changes of its own, the lines save both and keep either", async () => {
  const { type, follow } = desk({ v: "history-mirror-2" });
  for (const [side, name] of [
    ["v/then/osd0 v/then/osd1", 1],
    ["v/osd0 v/osd1", 2],
  ])
    follow(`exofs layout set --window ${name} ${side}`, 0);
  const { suggested } = type("exofs-fsck -y v/then/osd0 v/osd1");
  expect(suggested).toHaveLength(5);
  expect(type("exofs ls v/then/osd0 v/osd1").suggested).toEqual(suggested);
  for (const line of suggested.slice(0, 2)) follow(line, 0);
  for (const line of suggested.slice(2)) {
    type("cp -a v saved");
    expect(type(line).code).toBe(1);
    follow("exofs-fsck -n v/then/osd0 v/osd1", 0);
    type("rm -r v && mv saved v");
  }
});

test("a full disk under standard output is named", () => {
  expect(desk({ v: "single" }).follow("exofs extract --tar - v/osd0 >/dev/full", 8)[0]).toMatch(
    /^exofs: cannot write to standard output: no space left on device\n.*disk.*is full.*\n$/,
  );
});

test.each([
  ["history-mirror-2", "exofs ls", "v/then/osd0 v/osd1", "exofs-fsck -y", 1],
  ["mirror-2", "rm v/osd0/md/osd.db; exofs ls", "v/osd0 v/osd1", "exofs-fsck -y", 1],
  ["raid5-4", "exofs-fsck -n", "v/osd*", "exofs protect", 0],
  ["v0", "exofs layout set --window 1", "v/osd0", "mkfs.exofs --upgrade", 0],
])("on %s, what `%s %s` names in passing, `%s`, settles it", (volume, command, devices, advice, code) => {
  const { type, follow } = desk({ v: volume });
  expect(type(`${command} ${devices}`).said).toContain(advice);
  expect(type(`${advice} ${devices}`).code).toBe(code);
  expect(follow(`${command.replace(/.*; /, "")} ${devices}`, 0)[0]).not.toContain(advice);
});

test("each choice among several volumes can be taken", () => {
  const { type, follow } = desk({ a: "single", "b/c": "mirror-2" });
  const choices = type("exofs-fsck -n --scan .").said.match(/--pid=\S+ \S+/g);
  expect(
    choices.map((choice) => follow(`exofs-fsck -n --scan . ${choice}`, 0)[0].match(/\d device/)[0]),
  ).toEqual(["1 device", "2 device"]);
});

test("a portal that is named among devices gets the line that lists its devices", async () => {
  const { portal, addresses } = await serve(await inMemory("single"));
  const [, line] = /^ +exofs (scan \S+)/m.exec((await runExofs("ls", portal, addresses[0])).stderr);
  expect((await runExofs(...line.split(" "))).stdout).toContain(addresses[0]);
});

test("every command that the source names with options has those options", () => {
  const source = new URL("../../src/", import.meta.url).pathname;
  const programs = { exofs: exofsCommands, "exofs-fsck": fsckCommand, "mkfs.exofs": mkfsCommand };
  const mentions = readdirSync(source, { recursive: true })
    .filter((name) => name.endsWith(".ts"))
    .flatMap(
      (name) =>
        readFileSync(join(source, name), "utf8").match(
          /(exofs-fsck|mkfs\.exofs|exofs [a-z]+)( --?[a-z][\w-]*)+/g,
        ) ?? [],
    );
  expect(mentions.length).toBeGreaterThan(15);
  for (const mention of new Set(mentions)) {
    const [name, ...words] = mention.split(" ");
    const argv = words.flatMap((word) => (word.startsWith("-") ? [word, "x"] : word));
    expect(() => parse({ path: [name], target: programs[name] }, argv), mention).not.toThrow();
  }
});
