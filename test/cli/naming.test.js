import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { mkfs } from "../../src/index.js";
import { run, runFsck } from "../support/commands.js";
import { desk } from "../support/desk.js";
import { inMemory } from "../support/surgery.js";
import { serve } from "../support/targets.js";
import { folderDigest } from "../support/volumes.js";

const outcome = (code, pattern) => ({ code, said: expect.stringMatching(pattern) });

test("a folder that holds one volume names it for every command", () => {
  const { type, at } = desk({ v: "raid5-4" });
  for (const [line, pattern] of [
    ["exofs-fsck -n v", /clean.*4 devices/],
    ["exofs info v", /RAID 5/],
    ["exofs ls .", /hello.txt/],
    ["exofs cat --path /hello.txt v", /^hello, exofs\n$/],
    ["exofs extract --path /hello.txt --to out v", /Extracted/],
    ["exofs layout get v", /./],
    ["mkfs.exofs --upgrade v", /already at format version 1/],
    ["exofs protect -z undo v", /backup/],
    ["exofs undo undo v", /Restored/],
    ["exofs replace --old v/osd1 --with v/new v", /v\/new is now device 1/],
  ])
    expect(type(line), line).toMatchObject(outcome(0, pattern));
  rmSync(at("v/osd2"), { recursive: true });
  expect(type("exofs replace --with v/newer v").said).toMatch(/v\/newer is now device 2/);
  expect(type("exofs-fsck -n v")).toMatchObject(outcome(0, /4 devices/));
});

test("a portal or a target names the volume behind it", async () => {
  const { portal, addresses } = await serve(await inMemory("mirror-2"));
  const devicesOf = async (command, source) =>
    JSON.parse((await run(command, ["-n", "--json", source])).stdout).devices;
  expect(await devicesOf("exofs-fsck", portal)).toEqual(addresses);
  expect(await devicesOf("exofs-fsck", addresses[0].replace(/\/0$/, ""))).toEqual([addresses[0], null]);
  expect(await devicesOf("fsck.exofs", addresses[1])).toEqual(addresses);
  expect((await runFsck("-n", addresses[1])).code).toBe(4);
});

test("several folders may hold the members, and one of several volumes is chosen", () => {
  const { type, at } = desk({ "all/a": "mirror-2", "all/b": "single" });
  const refusal = type("exofs-fsck -n all");
  expect(refusal).toMatchObject(outcome(16, /more than one exofs volume/));
  const [choice] = refusal.said.match(/--pid=\S+ --osdname=\S+/);
  expect(type(`exofs-fsck -n ${choice} all`)).toMatchObject(outcome(0, /2 devices/));
  expect(type(`mkfs.exofs --upgrade ${choice} all`)).toMatchObject(outcome(0, /already/));
  mkdirSync(at("other"));
  renameSync(at("all/a/osd1"), at("other/osd1"));
  expect(type("exofs-fsck -n all/a other")).toMatchObject(outcome(0, /2 devices/));
});

test("a list of members takes in no other, and no volume is made in a folder of stores", () => {
  const { type, at } = desk({ v: "raid5-4" });
  mkdirSync(at("v/backup"));
  mkdirSync(at("unmounted"));
  renameSync(at("v/osd3"), at("v/backup/osd3"));
  const before = folderDigest(at("v"));
  expect(type("exofs-fsck -y v/*")).toMatchObject(outcome(8, /v\/backup: the folder is not a store/));
  expect(type("fsck.exofs -n v/osd0 v/osd1")).toMatchObject(outcome(4, /v\/osd2 is a member too/));
  expect(type("exofs-fsck -n unmounted")).toMatchObject(outcome(8, /disk that is not mounted/));
  expect(type("mkfs.exofs -F --pid=65536 --format v")).toMatchObject(outcome(8, /not wiped/));
  expect(folderDigest(at("v"))).toBe(before);
});

test("fsck.exofs repairs a volume from one member, and reports one that is lost", () => {
  const { type, at } = desk({ v: "crash-raid5-4" });
  expect(type("fsck.exofs -y v/osd2").code).toBe(1);
  expect(type("fsck.exofs -a v/osd1")).toMatchObject(outcome(0, /clean.*4 devices/));
  cpSync(at("v/osd0"), at("v/copy"), { recursive: true });
  expect(type("fsck.exofs -a v/osd1")).toMatchObject(outcome(8, /have the same osdname/));
  for (const store of ["v/osd0", "v/copy"]) rmSync(at(store), { recursive: true });
  expect(type("fsck.exofs -a v/osd1")).toMatchObject(outcome(4, /device-missing/));
});

test.skipIf(spawnSync("/sbin/fsck", ["--version"]).error)(
  "fsck -A checks whatever fstab mounts",
  async () => {
    const { type, at } = desk({ "my v": "mirror-2", apart: "mirror-2", two: "single" });
    mkdirSync(at("far"));
    renameSync(at("apart/osd1"), at("far/osd1"));
    symlinkSync("apart/osd0", at("link"));
    await mkfs({ pid: 0x20000n, devices: [{ device: at("two/osd0") }] });
    const lines = [
      `${at("my\\040v/osd1")} /a exofs defaults`,
      `${at("my\\040v")} /b exofs noatime,_netdev`,
      `${at("link")} /c exofs device=${at("far/osd1")}`,
      `${at("two")} /d exofs pid=0x10000`,
      `${at("two")} /e exofs pid=0x20000,ro`,
    ];
    writeFileSync(at("fstab"), lines.map((line) => `${line} 0 2\n`).join(""));
    const { code, said } = type("FSTAB_FILE=fstab /sbin/fsck -A -s -T -a");
    expect([code, said.match(/2 devices/g)?.length], said).toEqual([0, 3]);
    expect(said).toMatch(/0x10000: clean \(version 1, 1 device.*\n.*0x20000: clean/);
    expect(type("FSTAB_FILE=fstab fsck.exofs -n --pid=0x20000 two").said).not.toMatch(/0x10000/);
    expect(type("FSTAB_FILE=fstab fsck.exofs -y -z undo two")).toMatchObject(
      outcome(16, /Choose it with --pid/),
    );
  },
);
