import { expect, test, vi } from "vitest";
import { exofsCommands } from "../../src/cli/exofs/main.js";
import { fsckCommand } from "../../src/cli/fsck/main.js";
import { devicesOf } from "../../src/cli/mkfs/devices.js";
import { mkfsCommand } from "../../src/cli/mkfs/main.js";
import { mountHelperCommand } from "../../src/cli/mount/main.js";
import { runProgram } from "../../src/cli/program.js";

const PROGRAMS = { exofs: exofsCommands, fsck: fsckCommand, mkfs: mkfsCommand, mount: mountHelperCommand };

/** The same commands, with `run` in the place of each one's work. */
function withRun(target, run, path = []) {
  if (!target.commands) return { ...target, run: async (args) => run(path, args) ?? 0 };
  const commands = Object.entries(target.commands).map(([name, one]) => [
    name,
    withRun(one, run, [...path, name]),
  ]);
  return { ...target, commands: Object.fromEntries(commands) };
}

/** Runs a line in this process. Without `run`, the command does its own work. */
async function enter(line, run) {
  const [name, ...argv] = line.split(" ");
  const output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"]) {
    vi.spyOn(process[stream], "on").mockReturnThis();
    vi.spyOn(process[stream], "write").mockImplementation((text) => {
      output[stream] += text;
    });
  }
  try {
    await runProgram(name, run ? withRun(PROGRAMS[name], run) : PROGRAMS[name], argv);
    return { code: process.exitCode, ...output };
  } finally {
    process.exitCode = undefined;
    vi.restoreAllMocks();
  }
}

test.each([
  ["fsck -n a b", "--no a b"],
  ["fsck a --no b -v", "--no --verbose a b"],
  ["fsck -a a", "--preen a"],
  ["fsck -fyv a", "--force --verbose --yes a"],
  ["fsck -n true --json false", "--json --no true false"],
  ["fsck -yzfile a", "--undo-file=file --yes a"],
  ["fsck -z/x/y.z a", "--undo-file=/x/y.z a"],
  ["fsck -z=f a", "--undo-file=f a"],
  ["fsck -z -n a", "--undo-file=-n a"],
  ["fsck --undo_file f a", "--undo-file=f a"],
  ["fsck --undo-file=--f=g a", "--undo-file=--f=g a"],
  [`fsck --osdname="x" --scan= 'a'`, `--osdname="x" --scan= 'a'`],
  ["fsck --scan x --scan y --pid 010 007 1e3 0x10", "--pid=010 --scan=x --scan=y 007 1e3 0x10"],
  ["fsck -C a", "--progress a"],
  ["fsck -C 3 a", "--progress=3 a"],
  ["fsck -C -3 a", "--progress=-3 a"],
  ["fsck -nC3 a", "--no --progress=3 a"],
  ["fsck -Cn a", "--no --progress a"],
  ["fsck -n -- -y --help –x", "--no -y --help –x"],
  ["fsck -v a $0", "--verbose a $0"],
  ["exofs ls -l $0 a", "ls --long $0 a"],
  ["fsck - help completion $0", "- help completion $0"],
  ["mkfs -p65536 -r5 -m 1 --stripe_pages=2 a", "--mirrors=1 --pid=65536 --raid=5 --stripe-pages=2 a"],
  ["mkfs --upgrade 0", "--upgrade 0"],
  ["mkfs --upgrade=0 -Fq a", "--force --quiet --upgrade=0 a"],
  ["mount a b -n -o ro,pid=1 -onoatime", "--no-mtab --options=ro,pid=1 --options=noatime a b"],
  ["exofs ls -lR cat", "ls --long --recursive cat"],
  ["exofs extract --tar - a", "extract --tar=- a"],
  ["exofs layout set -r5 --devices 2,0 get", "layout set --devices=2,0 --raid=5 get"],
  ["exofs mount -r --at x a", "mount --at=x --read-only a"],
])("%s means %s", async (line, meaning) => {
  let seen;
  const { code } = await enter(line, (path, { words, operands }) => {
    const options = words.filter(({ option }) => option).sort((a, b) => a.option.localeCompare(b.option));
    const spelt = options.map(({ option, value }) => `--${option}${value === undefined ? "" : `=${value}`}`);
    seen = [...path, ...spelt, ...operands].join(" ");
  });
  expect([code, seen]).toEqual([0, meaning]);
});

test.each([
  ["--format a b", "a:0 b:0"],
  ["a --format b", "a:0 b"],
  ["-f7 a b -f", "a:7 b:0"],
  ["--dev=a --osdname x -d b --format=010 -oy c", "a=x b:8=y c"],
  ["-o x -qf a -db -f=2 -- -c", "a:0=x b:2 -c:0"],
  ["--osdname -d a --format -q 5", "a:0=-d 5"],
])("mkfs %s gives the devices %s", async (line, meaning) => {
  let devices;
  await enter(`mkfs ${line}`, (_, { words }) => {
    devices = devicesOf(words);
  });
  const text = ({ device, format, capacity, osdname }) =>
    `${device}${format ? `:${capacity >> 20n}` : ""}${osdname ? `=${osdname}` : ""}`;
  expect(devices.map(text).join(" ")).toBe(meaning);
});

test.each([
  ["fsck --nonsense a", /unknown option --nonsense\n$/],
  ["fsck --scurb a", /unknown option --scurb\n {2}Did you mean --scrub\?/],
  ["fsck --verb a", /Did you mean --verbose\?/],
  ["fsck --undo_fil=x a", /Did you mean --undo_file\?/],
  ["fsck -scrub a", /unknown option -scrub\n {2}Did you mean --scrub\?/],
  ["fsck -nx a", /unknown option -x in -nx/],
  ...[
    "--y",
    "--no-json",
    "--undoFile",
    "--json.x",
    "--constructor",
    "--__proto__",
    "--_",
    "--$0",
    "-5",
    "-_",
    "---",
  ].map((word) => [`fsck ${word} a`, /unknown option/]),
  ["fsck --help --nonsense", /unknown option/],
  ["fsck --json=false a", /--json takes no value/],
  ["fsck a -z", /-z needs a value, FILE/],
  ["fsck --pid --json a", /--pid needs a value, ID/],
  ["fsck --pid -- a", /--pid needs a value, ID/],
  ["fsck —scrub a", /en dash.*Did you mean --scrub\?/s],
  ["fsck –n a", /en dash.*Did you mean -n\?/s],
  ["fsck --pid=x a", /--pid needs a whole number, not "x"/],
  ["fsck --pid=18446744073709551616 a", /--pid needs a number that fits 64 bits/],
  ["fsck --timeout=0 a", /--timeout needs a number of seconds/],
  ["fsck --progress=x a", /-C needs a file descriptor, not "x"/],
  ["fsck -n", /no device is named/],
  ["fsck", /^Usage: fsck/],
  ["mkfs -p65536 --format= a", /--format needs a/],
  ["mkfs -p65536 --format=1 -q --format 100 a", /is 100 a size or a folder/],
  ["mkfs -p65536 --store-schema=new a", /--store-schema is .* not "new"/],
  ["mkfs -p65536 -ox -oy a", /would be ignored/],
  ["mkfs --upgrade --raid=5 a", /--raid cannot be used with --upgrade/],
  ["exofs", /^Usage: exofs COMMAND/],
  ["exofs layout", /^Usage: exofs layout COMMAND/],
  ["exofs ls", /^Usage: exofs ls/],
  ["exofs extrct --to x a", /unknown command extrct\n {2}Did you mean extract\?/],
  ["exofs ext", /Did you mean extract\?/],
  ["exofs defragment --help", /unknown command defragment\n {2}There are info, ls/],
  ["exofs layout clera a", /unknown command clera\n {2}Did you mean clear\?/],
  ["exofs cat -l a", /unknown option -l/],
  ["exofs completion fish", /bash or zsh/],
])("%s exits with 16", async (line, cause) => {
  expect(await enter(line)).toEqual({ code: 16, stdout: "", stderr: expect.stringMatching(cause) });
});

test.each([
  ["fsck a -h", /^Usage: fsck .*-z, --undo-file=FILE/s],
  ["mkfs --help", /--format\[=MiB\]/],
  ["exofs --help", /exofs extract +Copy files/],
  ["exofs layout -h", /exofs layout set +Set a/],
  ["exofs layout set --help", /^Usage: exofs layout set --window/],
  ["exofs -V", /^exofs \d+\.\d+\.\d+\n$/],
  ["exofs ls --help --version", /^exofs \d/],
])("%s answers", async (line, answer) => {
  expect(await enter(line)).toEqual({ code: 0, stdout: expect.stringMatching(answer), stderr: "" });
});
