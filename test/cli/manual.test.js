import { execFileSync, spawnSync } from "node:child_process";
import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { kindOf, PROBLEM_CODES } from "../../src/fsck/problems/index.js";
import { binPath, run, runExofs } from "../support/commands.js";
import { scratchFolder } from "../support/volumes.js";

const ROOT = new URL("../../", import.meta.url).pathname;
const page = (name) => readFileSync(join(ROOT, "man", name), "utf8");
const sorted = (items) => [...new Set(items)].sort();

const optionsInPage = (text) =>
  [...text.matchAll(/^\.It (Fl .*)/gm)].flatMap(([, item]) =>
    [...item.matchAll(/Fl (\S+)/g)].map(([, name]) => `-${name}`),
  );

async function optionsInHelp(command, ...args) {
  const { code, stdout } = await run(command, [...args, "--help"]);
  expect(code).toBe(0);
  return [...stdout.matchAll(/^ {2,6}((?:-\w, )* *--[\w-]+)/gm)].flatMap(([, names]) =>
    names.match(/--?[\w-]+/g),
  );
}

test.skipIf(spawnSync("mandoc", ["-V"]).error)("every page passes mandoc -Tlint and is installed", () => {
  const pages = readdirSync(join(ROOT, "man")).map((name) => `man/${name}`);
  expect(spawnSync("mandoc", ["-Tlint", ...pages], { cwd: ROOT, encoding: "utf8" })).toMatchObject({
    status: 0,
    stdout: "",
  });
  expect(sorted(JSON.parse(readFileSync(join(ROOT, "package.json"))).man)).toEqual(sorted(pages));
});

test.each(["mkfs.exofs", "exofs-fsck", "mount.exofs"])(
  "%s(8) has exactly the options of --help",
  async (command) => {
    expect(sorted(optionsInPage(page(`${command}.8`)))).toEqual(sorted(await optionsInHelp(command)));
  },
);

test("exofs(8) has every command, each with exactly the options of its --help", async () => {
  const [general, ...sections] = page("exofs.8").split("\n.Sh RESCUE")[0].split("\n.Ss ");
  const commandsOf = async (...args) =>
    [...(await runExofs(...args, "--help")).stdout.matchAll(/^ {2}exofs (\w+(?: \w+)?) {2}/gm)].map(
      ([, name]) => name,
    );
  const commands = [
    ...(await commandsOf()).filter((name) => name !== "layout"),
    ...(await commandsOf("layout")),
  ];
  expect(sorted(sections.map((section) => section.split("\n")[0]))).toEqual(sorted(commands));
  for (const section of sections) {
    const inHelp = await optionsInHelp("exofs", ...section.split("\n")[0].split(" "));
    expect(sorted(optionsInPage(section)), section).toEqual(
      sorted(inHelp.filter((name) => !optionsInPage(general).includes(name))),
    );
  }
  expect(await optionsInHelp("exofs", "cat")).toEqual(expect.arrayContaining(optionsInPage(general)));
});

test("exofs-fsck(8) has every problem code, with the option that repairs it", () => {
  const listed = [...page("exofs-fsck.8").matchAll(/^\.It Sy (\S+) Pq (.*)/gm)];
  expect(listed.map(([, code]) => code)).toEqual(PROBLEM_CODES);
  for (const [, code, how] of listed) {
    const { note, repair, preen } = kindOf(code);
    expect(how, code).toContain(note ? "note" : !repair ? "no repair" : preen ? "Fl p" : "Fl y");
  }
});

test("every page refers to exofs-recovery(7)", () => {
  for (const name of readdirSync(join(ROOT, "man")).filter((name) => name !== "exofs-recovery.7"))
    expect(page(name).split("\n.Sh SEE ALSO\n")[1], name).toContain("exofs-recovery Ns (7)");
});

test.each([
  ["exofs ex", "extract"],
  ["exofs layout ''", "get set clear"],
  ["exofs layout set --w", "--window"],
  ["exofs extract osd0 --t", "--to --tar --timeout"],
  ["./fsck.exofs --scr", "--scrub"],
  ["mkfs.exofs --group", "--group-width --group-depth"],
  ["exofs ls os", ""],
  ["exofs ls ''", ""],
  ["exofs replace --with a --with", "--with"],
])("bash completes %s", async (typed, offered) => {
  const { stdout } = await runExofs("completion", "bash");
  const script = `${stdout}\nCOMP_WORDS=(${typed}); COMP_CWORD=${typed.split(" ").length - 1}; _exofs; echo "\${COMPREPLY[*]}"`;
  const cwd = scratchFolder();
  for (const command of ["exofs", "mkfs.exofs", "fsck.exofs"])
    symlinkSync(binPath(command), join(cwd, command));
  const env = { ...process.env, PATH: `${cwd}:${process.env.PATH}`, SHELL: "/bin/zsh" };
  expect(execFileSync("bash", ["-c", script], { cwd, env }).toString()).toBe(`${offered}\n`);
});
